"""The training as a linear map, and the estimators that need no more: ADMM and least squares."""
