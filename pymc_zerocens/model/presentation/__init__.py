"""The same unknowns as the named variables of a PyMC model. Only this folder imports PyMC."""
