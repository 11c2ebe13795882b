"""Emulation in real processes: the controller's and the UEs', and the launcher of a run."""
