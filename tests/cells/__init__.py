"""Counts, values under a detection limit, and blanks."""
