from types import SimpleNamespace

from dualwave.drivers import notices


def test_a_cause_is_said_again_after_ten_minutes_and_a_flood_is_capped(monkeypatch, caplog):
    said = notices.Notices()
    for now_s, lines in [(0, 20), (599, 20), (601, 40)]:
        monkeypatch.setattr(notices, "time", SimpleNamespace(monotonic=lambda at=now_s: at))
        for cause in [0, *range(100)]:
            said.warn(f"cause {cause}")
        assert len(caplog.records) == lines
    assert caplog.messages.count("cause 0") == 2
