"""Pictures: `dualwave plot` (start at `picture`), and the styles and files that others share."""
