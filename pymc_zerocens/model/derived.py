"""The variables that are functions of the unknowns, and that users read in their place."""

from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.residual import Residual
from pymc_zerocens.model.specification import Specification


def derived_dims(spec: Specification) -> dict[str, tuple[str, ...]]:
    """A covariance of factors is too large to keep for each draw."""
    dims: dict[str, tuple[str, ...]] = {own.sd: ("part",) for own in spec.names.mean.pooled}
    return dims | {"sd": ("part",)} | ({} if spec.rank else {"cov": ("part", "other_part")})


def derive(spec: Specification, values: Values) -> list[Any]:
    """In the order of `derived_dims`, and in latent shares."""
    n_parts = len(spec.data.parts)
    residual = Residual.of(values, spec.alpha, n_parts)
    spreads = [
        *(spec.space("mean", n_parts).sd(values[own.scale]) for own in spec.names.mean.pooled),
        residual.sd(),
    ]
    return spreads if spec.rank else [*spreads, residual.covariance(np.eye(n_parts))]
