import logging

from dualwave.processor.errors import WarnOnce

log = logging.getLogger(__name__)


def test_a_cause_is_said_again_after_ten_minutes_and_a_flood_is_capped(caplog):
    clock_s = [0]
    warn = WarnOnce(log, lambda: clock_s[0])
    for clock_s[0], lines in [(0, 20), (599, 20), (601, 40)]:
        for cause in [0, *range(100)]:
            warn(f"cause {cause}")
        assert len(caplog.records) == lines
    assert caplog.messages.count("cause 0") == 2


def test_without_a_clock_each_cause_is_said_once(caplog):
    warn = WarnOnce(log)
    for name in "a.nc", "b.nc":
        warn(f"{name}: no units", cause="no units")
    assert caplog.messages == ["a.nc: no units"]
    assert warn.has_warned("no units")
