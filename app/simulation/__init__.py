"""The simulator as the commands use it: served live, written to files, or as a benchmark load."""
