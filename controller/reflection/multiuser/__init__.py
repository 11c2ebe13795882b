"""One configuration for several users: their weighted sum rate, and the precoder that serves them at once."""
