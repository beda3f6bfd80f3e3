"""What radars send and store."""
