"""What a radar could measure, worked out before it looks: `dualwave plan`."""
