"""The cases, by what they test."""
