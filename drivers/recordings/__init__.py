"""From the files that a user names to each band's data, in order of time."""
