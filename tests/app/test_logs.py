import json
import logging

from dualwave.app import logs


def passed(limit, message, at_s):
    record = logging.makeLogRecord({"msg": message, "created": at_s})
    return record.getMessage() if limit.filter(record) else None


def test_lines_of_one_kind_are_limited_and_then_counted():
    limit = logs.RateLimit()
    lines = [passed(limit, f"host:1, byte {n}: garbage", n / 10) for n in range(100)]
    assert sum(map(bool, lines)) == 5
    assert passed(limit, "host:2, byte 7: garbage", 11)
    assert passed(limit, "host:1, byte 7: garbage", 61).endswith("(and 95 more like it)")


def test_json_lines_keep_a_radars_text_as_text(capfd, monkeypatch):
    logger = logging.getLogger("dualwave")
    monkeypatch.setattr(logger, "handlers", [])
    with logs.unattended("json"):
        logger.warning("radar %s", 'a"\n\x1b[2J')
    [line] = capfd.readouterr().err.splitlines()
    assert json.loads(line) | {"time": 0} == {
        "time": 0,
        "level": "warning",
        "message": 'radar a"\n\x1b[2J',
    }
