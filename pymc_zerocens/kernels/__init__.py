"""Compiled numerical routines. Importing them compiles nothing."""
