"""NUTS: its coordinates, its runs and their diagnostics."""
