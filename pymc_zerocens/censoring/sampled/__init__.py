"""The "facet" density by importance sampling: slow, but with no bias and a known error.

It shares nothing with the kernels' approximations, and is there to check them.
"""
