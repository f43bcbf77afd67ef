"""From a specification and a start to labelled draws."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_zerocens.model.derived import derived_dims
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.scaling.assembly import make_chain
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.progress import compile_notice
from pymc_zerocens.sampling import by_pymc, sandwich
from pymc_zerocens.sampling.nuts import run_nutpie
from pymc_zerocens.sampling.options import Options, check_var_names
from pymc_zerocens.sampling.target import Target
from pymc_zerocens.sampling.warmup import warm_up
from pymc_zerocens.tables.validation import check_size

# A posterior that the scaling suits needs 3 to 5. One that needs far more would run for hours.
TREE_DEPTH = 6


def sample(
    spec: Specification,
    start: Values,
    options: Options,
    random_seed: Any,
    progressbar: bool,
    adjust: bool = True,
) -> dict[str, xr.Dataset]:
    """The groups of the result. With weights, ``adjust`` stretches the draws to the sandwich."""
    cells = sum(map(np.size, start.values())) + (0 if spec.rank else len(spec.data.parts) ** 2)
    check_size(2 * cells * options["draws"] * options["chains"], "Ask for fewer draws.")
    check_var_names(options, [*start, *derived_dims(spec)])
    rng, progressbar = np.random.default_rng(random_seed), progressbar and not options.get("quiet")
    adjust = adjust and spec.data.weights is not None
    route = _sample_directly if options.direct else _sample_by_pymc
    groups = route(spec, start, options, rng, progressbar, adjust)
    if "cov" not in options.get("var_names", ["cov"]):  # the answers need all the others
        groups["posterior"] = groups["posterior"].drop_vars(["cov", "other_part"], errors="ignore")
    return groups


def _sample_directly(
    spec: Specification,
    start: Values,
    options: Options,
    rng: np.random.Generator,
    progressbar: bool,
    adjust: bool,
) -> dict[str, xr.Dataset]:
    with compile_notice(progressbar):
        target, starts = warm_up(Likelihood.of(spec), start, rng)
    settings = {name: options.get(name) for name in ("draws", "tune", "chains", "cores")} | {
        "target_accept": options.get("target_accept", 0.8),
        "maxdepth": options.get("max_treedepth", TREE_DEPTH),
        "save_warmup": not options.get("discard_tuned_samples", True),
        "seed": int(rng.integers(2**31)),
        "progress_bar": progressbar,
    }
    settings |= {name: x for name, x in options.settings.items() if name != "backend"}
    raw = run_nutpie(target.density, target.chain.size, lambda own: own.choice(starts), **settings)
    groups = {name: group for name, group in raw.items() if name.endswith("sample_stats")}
    for name in {"posterior", "warmup_posterior"} & raw.keys():
        if "point" in raw[name]:
            points = raw[name]["point"].to_numpy()
            points = target.whitening(points) if target.whitening else points
            if adjust and name == "posterior":
                points = sandwich.adjust(target, points, rng)
            groups[name] = target.label(points)
    return dict(sorted(groups.items()))


def _sample_by_pymc(
    spec: Specification,
    start: Values,
    options: Options,
    rng: np.random.Generator,
    progressbar: bool,
    adjust: bool,
) -> dict[str, xr.Dataset]:
    from pymc_zerocens.model.presentation.pymc_model import make_model

    groups = by_pymc.sample_model(
        make_model(spec, start), options, int(rng.integers(2**31)), progressbar
    )
    if adjust:
        likelihood, draws = Likelihood.of(spec), groups["posterior"]
        target = Target(likelihood, make_chain(likelihood, [start]))
        arrays, shape = {name: draws[name].to_numpy() for name in start}, draws["coef"].shape[:2]
        samples = [{name: x[at] for name, x in arrays.items()} for at in np.ndindex(shape)]
        points = target.chain.points(samples).reshape(*shape, -1)
        groups["posterior"] = target.label(sandwich.adjust(target, points, rng))
    return groups
