"""What `dualwave plan` gathers, prints and draws."""
