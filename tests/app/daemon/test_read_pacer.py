import pytest

from dualwave.app.daemon.receiver import ReadPacer


def paced(blocks):
    pacer = ReadPacer()
    for interval_s, span_s in blocks:
        pacer.add_block(interval_s, span_s, 1 << 18)
    return pacer


@pytest.mark.parametrize(
    "blocks",
    [
        [(0.001, 0.001)] * 2000,
        [(0.02, 0.001), *[(1e-5, 0.001)] * 19] * 100,  # read twenty at a time
        [(2.0, 2.0)] * 10,
        [(0.001, 3600), *[(0.001, 0.001)] * 200],  # a clock step
        [(0.001, 0.1)] * 100 + [(0.01, 0.01)] * 20,  # a backlog that has been cleared
    ],
)
def test_a_live_radar_is_read_before_its_dwell_ends(blocks):
    assert paced(blocks).gather_s(remaining_s=0.004) < 0.004


def test_a_fast_replay_is_read_in_large_blocks_but_its_socket_is_kept_empty():
    pacer = paced([(0.001, 0.025)] * 50)
    assert pacer.gather_s(remaining_s=0.004) == pacer.gather_s(remaining_s=None) == 0.02
    assert pacer.socket_fill_s == pytest.approx(0.004)


def test_a_block_that_has_lain_unread_shortens_the_gathering():
    """Blocks of 8 ms, of which the last two were read 4 ms after the second came."""
    gather_s = paced([(0.008, 0.008)] * 10 + [(0.02, 0.016)]).gather_s(remaining_s=0.016)
    assert 0.008 < gather_s < 0.012
