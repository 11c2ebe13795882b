"""Trainers, which turn pilots into a channel estimate."""
