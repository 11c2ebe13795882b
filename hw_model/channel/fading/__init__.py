"""The small-scale models of a hop: a few paths, Rician fading, and the clustered delay lines of 3GPP."""
