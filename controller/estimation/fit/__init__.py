"""Fitting paths to the measurements. Start at `pursuit`."""
