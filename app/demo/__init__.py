"""The parts of `dualwave demo`: the live run, its comparison with the truth, and the pictures."""
