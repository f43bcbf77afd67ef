"""From a specification and a start to labelled draws."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from pymc_zerocens.aliases import Seed
from pymc_zerocens.cores import using_cores
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Sample
from pymc_zerocens.progress import compile_notice
from pymc_zerocens.sampling.class_labels import relabel
from pymc_zerocens.sampling.laplace.draws import draw
from pymc_zerocens.sampling.laplace.mode import first_target
from pymc_zerocens.sampling.long.passes import approximate_table
from pymc_zerocens.sampling.nuts import by_pymc
from pymc_zerocens.sampling.nuts.diagnostics import Diagnosis
from pymc_zerocens.sampling.nuts.direct import Run, sample_directly
from pymc_zerocens.sampling.options import SamplerOptions, check_var_names
from pymc_zerocens.sampling.survey import sandwich
from pymc_zerocens.sampling.target import Target
from pymc_zerocens.tables.blocks import Blocks
from pymc_zerocens.tables.validation import check_size

# A target, draws in its coordinates, and the labelled groups.
Drawn = tuple[Target, np.ndarray, dict[str, xr.Dataset]]

# With factors, classes or a path, draws are dear. The default is then at most so many a chain, and
# so many numbers in all, which is 0.9 GB.
_DEAR_DRAWS, _MOST_NUMBERS = 750, 112_500_000


def sample(
    spec: Specification,
    start: Sample,
    options: SamplerOptions,
    random_seed: Seed,
    progressbar: bool,
    whole: Blocks | None = None,
) -> dict[str, xr.Dataset]:
    """The groups of the result. With weights, the draws are stretched to the sandwich.

    It warns if NUTS's draws should not be trusted. The Laplace approximation has the group
    ``"trial"`` instead, whose chains are `Draws.twins`. ``whole`` is as in
    `approximate_table`.
    """
    cells = sum(math.prod(variable.shape) for variable in spec.variables)
    if options.is_open("draws") and (spec.rank or spec.mixture or spec.has_path):
        room = max(_MOST_NUMBERS // (cells * options["chains"]), 100)
        draws = min(room, _DEAR_DRAWS, options["draws"])
        options = replace(options, keywords=options.keywords | {"draws": draws})
    check_size(2 * cells * options["draws"] * options["chains"], "Ask for fewer draws.")
    check_var_names(options, [variable.name for variable in spec.variables])
    rng, progressbar = np.random.default_rng(random_seed), progressbar and not options.get("quiet")
    route = partial(_sample_gaussian, whole) if options["method"] == "laplace" else _sample_by_nuts
    with using_cores(options.n_threads):
        target, points, groups = route(spec, start, options, rng, progressbar)
    if spec.data.is_weighted or spec.data.survey:
        groups["posterior"] = target.label(sandwich.adjust(target, points, rng))
    wanted = options.get("var_names", spec.derived)
    for name, variable in spec.derived.items():
        if variable.optional and name not in wanted:
            kept = groups["posterior"].drop_vars(name)
            used = {dim for array in kept.values() for dim in array.dims}
            groups["posterior"] = kept.drop_dims(set(kept.dims) - used)
    return groups


def _sample_gaussian(
    whole: Blocks | None,
    spec: Specification,
    start: Sample,
    options: SamplerOptions,
    rng: np.random.Generator,
    loud: bool,
) -> Drawn:
    with compile_notice(loud):
        found = approximate_table(spec, whole, start, rng)
    points, trial = draw(found, options["chains"] * options["draws"], rng)
    target, points = found.target, points.reshape(options["chains"], options["draws"], -1)
    return target, points, {"posterior": target.label(points), "trial": target.label(trial)}


def _sample_by_nuts(
    spec: Specification,
    start: Sample,
    options: SamplerOptions,
    rng: np.random.Generator,
    loud: bool,
) -> Drawn:
    run = (sample_directly if options.direct else _sample_by_pymc)(spec, start, options, rng, loud)
    run.diagnosis.warn(run.target_accept)
    return run.target, run.points, run.groups


def _sample_by_pymc(
    spec: Specification,
    start: Sample,
    options: SamplerOptions,
    rng: np.random.Generator,
    loud: bool,
) -> Run:
    from pymc_zerocens.model.presentation.pymc_model import make_model
    from pymc_zerocens.model.presentation.variables import model_dims

    accept, target = options.target_accept(spec), first_target(Likelihood.of(spec), start)
    model, seed = make_model(spec, target.composed, private=True), int(rng.integers(2**31))
    groups = by_pymc.sample_model(model, options, accept, seed, loud)
    dims = dict(zip(model_dims(spec.coords), spec.coords))
    groups = {
        name: group.rename({dim: dims[dim] for dim in dims.keys() & group.dims})
        for name, group in groups.items()
    }
    arrays = {name: groups["posterior"][name].to_numpy() for name in start}
    shape = arrays["coef"].shape[:2]
    samples = [{name: x[at] for name, x in arrays.items()} for at in np.ndindex(shape)]
    points = target.composed.points(samples).reshape(*shape, -1)
    groups["posterior"] = relabel(groups["posterior"], spec)
    return Run(target, points, groups, Diagnosis.of(groups, spec), accept)
