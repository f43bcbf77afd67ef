"""The maps of the common coefficients."""
