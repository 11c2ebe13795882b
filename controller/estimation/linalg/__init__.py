"""Fast complex matrix products for the estimators' kernels."""
