"""Sampling the PyMC model, for the other samplers and for keywords that only PyMC can serve."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from pymc_zerocens.compat import PYMC_6, groups_of
from pymc_zerocens.sampling.nuts.by_nutpie import check_finished
from pymc_zerocens.sampling.options import SamplerOptions

if TYPE_CHECKING:
    import pymc as pm

_DEPTH = {"nutpie": "maxdepth", "pymc": "max_treedepth", "numpyro": "max_tree_depth"}
_DEPTH["blackjax"] = "max_num_doublings"


def sample_model(
    model: "pm.Model", options: SamplerOptions, target_accept: float, seed: int, progressbar: bool
) -> dict[str, xr.Dataset]:
    import pymc as pm

    keywords = {"compute_convergence_checks": False, "target_accept": target_accept}
    keywords |= _keywords(options)
    groups = groups_of(
        pm.sample(model=model, random_seed=seed, progressbar=progressbar, **keywords)
    )
    # PyMC 6 returns JAX's own arrays, which xarray cannot index by points.
    groups = {name: group.as_numpy() for name, group in groups.items()}
    transformed = {value.name for value in model.value_vars} - set(model.named_vars)
    draws = groups["posterior"].drop_vars(transformed, errors="ignore")
    used = {dim for variable in draws.values() for dim in variable.dims}
    check_finished(draws, "coef", options["chains"], options["draws"])
    return groups | {"posterior": draws.drop_dims(set(draws.dims) - used)}


def _keywords(options: SamplerOptions) -> dict[str, Any]:
    """Each stack wants a sampler's settings in its own place. PyMC 5 drops some on the way."""
    keywords, settings, sampler = (
        dict(options.keywords),
        dict(options.settings),
        options["nuts_sampler"],
    )
    keywords.pop("var_names", None)
    del keywords["method"]
    if "max_treedepth" in keywords:
        settings[_DEPTH[sampler]] = keywords.pop("max_treedepth")
    if PYMC_6 or sampler == "pymc":
        return keywords | ({"nuts": settings} if settings else {})
    if sampler == "nutpie":
        settings["save_warmup"] = not keywords.pop("discard_tuned_samples", True)
        settings |= {"cores": keywords.pop("cores")} if "cores" in keywords else {}
    elif _DEPTH[sampler] in settings:
        depth = {_DEPTH[sampler]: settings.pop(_DEPTH[sampler])}
        settings["nuts_kwargs"] = depth | settings.get("nuts_kwargs", {})
    return keywords | {"nuts_sampler_kwargs": settings}
