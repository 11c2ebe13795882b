"""Channel estimators. `interface` says what one is; the others are implementations."""
