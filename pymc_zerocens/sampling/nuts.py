"""Running NUTS, and saying when its draws should not be trusted."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_zerocens.compat import arviz, groups_of, sampler_options
from pymc_zerocens.messages import count, warn
from pymc_zerocens.model.compiled import CompiledPosterior
from pymc_zerocens.model.problem import Regression
from pymc_zerocens.progress import compile_notice
from pymc_zerocens.tables.validation import check_count, check_probability, check_size

_DIRECT = {"draws", "tune", "chains", "cores", "target_accept", "max_treedepth", "nuts_sampler"}
# A posterior that the scaling suits needs 3 to 5. One that needs far more would run for hours.
_TREE_DEPTH = 6
_MOST_R_HAT = 1.01
_FEWEST_EFFECTIVE_PER_CHAIN = 100


def read_options(given: dict[str, Any], has_groups: bool) -> dict[str, Any]:
    """The sampler's keywords with our defaults, checked before any long work."""
    # Group scales, when the groups are few, need shorter steps than the rest.
    defaults = {
        "draws": 1500,
        "tune": 400,
        "chains": 4,
        "target_accept": 0.95 if has_groups else 0.8,
    }
    options = (
        defaults | {"nuts_sampler": "nutpie"} | {k: v for k, v in given.items() if v is not None}
    )
    for name in "draws", "tune", "chains", "cores", "max_treedepth":
        check_count(options.get(name, 1), name)
    check_probability(options["target_accept"], "target_accept")
    return options


def sample(
    regression: Regression,
    options: dict[str, Any],
    random_seed: Any,
    progressbar: bool,
) -> dict[str, xr.Dataset]:
    """Sample by the compiled posterior if the options allow it, and by ``pm.sample`` if not."""
    data = regression.data
    rows = len(data.layout.names) + sum(len(term.levels) for term in data.layout.pooled_terms)
    cells = len(data.parts) * (rows + len(data.parts))
    check_size(2 * cells * options["draws"] * options["chains"], "Ask for fewer draws.")
    seed = int(np.random.default_rng(random_seed).integers(2**31))
    if options["nuts_sampler"] == "nutpie" and set(options) <= _DIRECT:
        with compile_notice(progressbar):
            posterior = regression.compiled()
        groups = _sample_directly(posterior, options, seed, progressbar)
    else:
        model = regression.model
        keywords = {"compute_convergence_checks": False} | sampler_options(options)
        groups = groups_of(
            pm.sample(model=model, random_seed=seed, progressbar=progressbar, **keywords)
        )
        transformed = {value.name for value in model.value_vars} - set(model.named_vars)
        draws = groups["posterior"].drop_vars(transformed, errors="ignore")
        used = {dim for variable in draws.values() for dim in variable.dims}
        groups["posterior"] = draws.drop_dims(set(draws.dims) - used)
    draws = groups["posterior"]
    # Samplers answer Ctrl-C by returning what they have, which may be ragged or still tuning.
    size = draws.sizes["chain"], draws.sizes["draw"]
    if size[0] < options["chains"] or size[1] < options["draws"] or draws["chol"].isnull().any():
        raise KeyboardInterrupt("Sampling was stopped before every chain had finished.")
    return groups


def _sample_directly(
    posterior: CompiledPosterior, options: dict[str, Any], seed: int, progressbar: bool
) -> dict[str, xr.Dataset]:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def expand(point: np.ndarray) -> dict[str, np.ndarray]:
        return {"natural": posterior.natural(point)}

    def start(seed: int) -> np.ndarray:  # 0 is the EM solution, and 1 about a posterior sd
        return np.random.default_rng(seed).uniform(-1, 1, posterior.n_dim)

    compiled = from_pyfunc(
        posterior.n_dim,
        lambda: posterior.logp,
        lambda *seeds: expand,
        [np.dtype(float)],
        [(posterior.n_dim,)],
        ["natural"],
        make_initial_point_fn=start,
    )
    keywords = {name: value for name, value in options.items() if name != "nuts_sampler"}
    keywords["maxdepth"] = keywords.pop("max_treedepth", _TREE_DEPTH)
    groups = groups_of(
        nutpie.sample(compiled, seed=seed, save_warmup=False, progress_bar=progressbar, **keywords)
    )
    draws = posterior.label(groups["posterior"]["natural"].to_numpy())
    return {"posterior": draws, "sample_stats": groups["sample_stats"]}


def warn_of_trouble(groups: dict[str, xr.Dataset], names: list[str], target_accept: float) -> None:
    """Divergences, and the worst R-hat and ESS of the named variables, each with advice."""
    draws, stats = groups["posterior"][names], groups["sample_stats"]
    if divergences := int(stats["diverging"].sum()) if "diverging" in stats else 0:
        warn(
            f"Sampling had {count(divergences, 'divergence')}, so the draws may miss part of the "
            f"posterior. Try target_accept={1 - (1 - target_accept) / 5:.3g}. If they remain, "
            "merge parts that are nearly always zero, or set tighter priors=."
        )
    if draws.sizes["draw"] < 8:
        warn("There are too few draws to judge convergence. Ask for more with draws=.")
        return
    ess, where = _extreme(arviz().ess(draws), -1)
    r_hat, place = _extreme(arviz().rhat(draws), 1) if draws.sizes["chain"] > 1 else (1.0, "")
    faults = [f"R-hat is {r_hat:.3f} for {place}"] * (not r_hat <= _MOST_R_HAT)
    if not ess >= _FEWEST_EFFECTIVE_PER_CHAIN * draws.sizes["chain"]:
        faults.append(f"the effective sample size is {ess:.0f} for {where}")
    if faults:
        cut_short = "maxdepth_reached" in stats and stats["maxdepth_reached"].mean() > 0.1
        raised = "max_treedepth=, as many steps were cut short" if cut_short else "draws= and tune="
        warn(
            f"The chains have not mixed well: {', and '.join(faults)}. Raise {raised}. Or give the "
            "model less to guess: merge parts that are rare or never occur together, simplify the "
            "formula, or set tighter priors=."
        )


def _extreme(values: xr.Dataset, sign: int) -> tuple[float, str]:
    """The largest value, or with a sign of −1 the smallest, and its label. NaN is the worst."""
    series = {name: (sign * x).fillna(np.inf).to_series() for name, x in values.items()}
    name = max(series, key=lambda name: series[name].max())
    at = np.atleast_1d(np.array(series[name].idxmax(), dtype=object))
    return sign * float(series[name].max()), f"{name}[{', '.join(map(str, at))}]"
