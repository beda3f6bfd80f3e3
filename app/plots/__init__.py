"""The parts of `dualwave plot`: which rays, where their gates lie, and how they are drawn."""
