"""Where rays go."""
