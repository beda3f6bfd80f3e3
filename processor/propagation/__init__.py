"""The atmosphere along a beam, and how its gas, cloud and rain absorb and scatter."""
