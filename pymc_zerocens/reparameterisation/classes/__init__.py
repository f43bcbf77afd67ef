"""The maps of latent classes."""
