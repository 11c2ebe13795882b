"""The firmware's processor: the air time that its work is charged, and its deadlines."""
