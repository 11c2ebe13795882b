"""The firmware of a surface with no RF chains, which knows only what the receiver reports."""
