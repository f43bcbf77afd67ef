"""The evidence in the manual: python -m tests.studies."""
