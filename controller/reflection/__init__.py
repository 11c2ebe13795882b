"""Reflection optimizers. `interface` says what one is; the others are implementations."""
