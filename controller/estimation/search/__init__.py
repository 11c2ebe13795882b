"""Finding where new paths lie in a residual."""
