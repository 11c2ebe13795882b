"""The channel in the time domain, for a stream of samples at any rate."""
