"""Saying when the draws should not be trusted."""

import numpy as np
import xarray as xr

from pymc_zerocens.compat import arviz
from pymc_zerocens.messages import count, warn
from pymc_zerocens.model.specification import Specification

_MOST_R_HAT = 1.01
_FEWEST_EFFECTIVE_PER_CHAIN = 100


def watched(spec: Specification) -> list[str]:
    """The variables that answers rest on. The covariance is watched through its diagonal."""
    names = ["sd", *["nu"] * bool(spec.priors.tails)]
    for own in spec.names.predictors.values():
        names += [own.coef] * bool(len(spec.names.coords[own.term_dim]))
        names += [name for term in own.pooled for name in (term.sd, term.effect)]
    return names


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
