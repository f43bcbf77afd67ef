"""The posterior: one file for each kind of unknown, their chain, and the PyMC model."""
