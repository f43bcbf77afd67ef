"""Stored fits: one module for each format, and the way from each to the next."""
