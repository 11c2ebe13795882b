"""The `risemu` command."""
