"""One outside format or protocol a file."""
