"""Importing this tells numba and JAX how to run the operations."""

import pymc_zerocens.model.presentation.numba_backend  # noqa: F401
from pymc_zerocens.distribution.stacks import load_on_the_way_to_jax
from pymc_zerocens.model.presentation.ops import PriorDraw, Taped


def _load() -> None:
    import pymc_zerocens.model.presentation.jax_backend  # noqa: F401


load_on_the_way_to_jax("tapes", [PriorDraw, Taped], _load)
