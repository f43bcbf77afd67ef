"""The mode, and the Gaussian approximation about it."""
