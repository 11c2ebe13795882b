"""Channel files, and channels from other tools."""
