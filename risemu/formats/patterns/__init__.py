"""Patterns: a state for each element of a panel."""
