"""`dualwave plan`: the sensitivity and precision that a radar would have, from its parameters."""
