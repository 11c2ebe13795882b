"""Scripted peers, which take what is being tested through a frame one step at a time."""
