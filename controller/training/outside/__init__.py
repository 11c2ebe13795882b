"""A user's own firmware, behind the board link."""
