"""A terminal: its loop, its pilots and its modem."""
