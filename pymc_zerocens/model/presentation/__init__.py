"""The same variables as the named variables of a PyMC model. Only this folder imports PyMC."""
