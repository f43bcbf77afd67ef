"""One module for each censoring rule."""
