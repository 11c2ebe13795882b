"""Captures of a training phase, and the estimates and calibrations made from them."""
