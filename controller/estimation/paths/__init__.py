"""The path model: from a few parameters per path to samples and channels."""
