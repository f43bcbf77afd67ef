"""The priors as numbers: the defaults, and what a user puts in their place."""
