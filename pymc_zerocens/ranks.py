"""Ranks, with ties sharing their mean."""

import numpy as np


def double_ranks(ordered: np.ndarray) -> np.ndarray:
    """Twice the rank, from 0, of each entry of these sorted rows. That is a whole number."""
    n = ordered.shape[-1]
    rises, places = ordered[..., 1:] > ordered[..., :-1], np.arange(1, n, dtype=np.int32)
    found = np.full(ordered.shape, n - 1, np.int32)
    # Each run of ties is measured from the start of the row, and then from its end.
    found[..., 1:] += np.maximum.accumulate(rises * places, axis=-1)
    found[..., -2::-1] -= np.maximum.accumulate(rises[..., ::-1] * places, axis=-1)
    return found
