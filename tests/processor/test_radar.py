from dualwave.processor import Gates

UNEVEN = Gates.at([0, 30, 70, 120])


def test_shifted_gates_keep_their_spacing():
    assert Gates(100, 30, 4).shifted(-5) == Gates(95, 30, 4)
    assert UNEVEN.shifted(5) == Gates.at([5, 35, 75, 125])
