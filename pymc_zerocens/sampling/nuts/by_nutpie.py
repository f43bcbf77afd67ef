"""Running nutpie on a density."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pymc_zerocens.compat import groups_of, import_quietly
from pymc_zerocens.sampling.nuts.threads import drop_state, keep_state
from pymc_zerocens.sampling.target import LogDensity


def run_nutpie(
    make_density: Callable[[], LogDensity],
    starts: np.ndarray,
    **settings: Any,
) -> dict[str, xr.Dataset]:
    """nutpie's groups. Each chain starts at a row of ``starts``, and its draws are ``point``."""
    nutpie = import_quietly("nutpie")
    from nutpie.compiled_pyfunc import from_pyfunc

    size = starts.shape[1]
    compiled = from_pyfunc(
        size,
        make_density,
        lambda *seeds: _recorder(settings["tune"] + settings["draws"]),
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).choice(starts),
    )
    groups = groups_of(nutpie.sample(compiled, **settings))
    check_finished(groups["posterior"], "point", settings["chains"], settings["draws"])
    return groups


def _recorder(length: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """What nutpie calls, in a chain's thread, after each of its steps."""
    steps = itertools.count(1)

    def record(point: np.ndarray) -> dict[str, np.ndarray]:
        (keep_state if next(steps) < length else drop_state)()
        return {"point": point.copy()}

    return record


def check_finished(draws: xr.Dataset, name: str, chains: int, length: int) -> None:
    """Samplers answer Ctrl-C by returning what they have, which may be ragged or still tuning."""
    if draws.sizes["chain"] < chains or draws.sizes["draw"] < length or draws[name].isnull().any():
        raise KeyboardInterrupt("Sampling was stopped before every chain had finished.")
