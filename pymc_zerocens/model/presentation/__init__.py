"""The model's variables, written out as a PyMC model. Only this folder imports PyMC."""
