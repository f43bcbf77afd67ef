"""The PyMC distribution, and the PyTensor operations under it."""
