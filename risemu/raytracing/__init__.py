"""Tracing a scene with Sionna RT, into a file of paths."""
