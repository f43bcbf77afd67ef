"""Saying when the draws should not be trusted."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pymc_zerocens.messages import count, warn
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.sampling.nuts.convergence import r_hat_and_ess

_MOST_R_HAT = 1.01
_FEWEST_EFFECTIVE_PER_CHAIN = 100
_FEWEST_DRAWS = 8


def watched(spec: Specification) -> list[str]:
    """The variables that answers rest on. The covariance is watched through its diagonal."""
    return [variable.name for variable in spec.variables if variable.diagnosed]


@dataclass(frozen=True)
class Diagnosis:
    """``faults`` describes the worst R-hat and ESS, if they are not good enough.

    ``cut_short`` says that the limit on a tree's depth stopped many steps.
    """

    n_draws: int
    divergences: int
    cut_short: bool
    ess: float
    faults: list[str]

    @classmethod
    def of(cls, groups: dict[str, xr.Dataset], spec: Specification) -> "Diagnosis":
        draws, stats = groups["posterior"][watched(spec)], groups["sample_stats"]
        n_chains, length = draws.sizes["chain"], draws.sizes["draw"]
        divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
        cut_short = "maxdepth_reached" in stats and bool(stats["maxdepth_reached"].mean() > 0.1)
        if length < _FEWEST_DRAWS:
            return cls(n_chains * length, divergences, cut_short, np.nan, [])
        (r_hat, place), (ess, where) = _worst(draws)
        faults = [f"R-hat is {r_hat:.3f} for {place}"] * (n_chains > 1 and r_hat > _MOST_R_HAT)
        if ess < _FEWEST_EFFECTIVE_PER_CHAIN * n_chains:
            faults.append(f"the effective sample size is {ess:.0f} for {where}")
        return cls(n_chains * length, divergences, cut_short, ess, faults)

    def __str__(self) -> str:
        return f"So far, {', and '.join(self.faults) or f'{self.divergences} draws diverged'}"

    def warn(self, target_accept: float) -> None:
        if self.divergences:
            warn(
                f"Sampling had {count(self.divergences, 'divergence')}, so the draws may miss part "
                f"of the posterior. Try target_accept={more_careful(target_accept):.3g}. If they "
                "remain, merge parts that are nearly always zero, or set tighter priors=."
            )
        if np.isnan(self.ess):
            warn("There are too few draws to judge convergence. Ask for more with draws=.")
        if self.faults:
            short = "max_treedepth=, as many steps were cut short"
            warn(
                f"The chains have not mixed well: {', and '.join(self.faults)}. Raise "
                f"{short if self.cut_short else 'draws= and tune='}. Or give the model less to "
                "guess: name the zeros that follow a rule in available=, merge parts that are "
                "rare, simplify the formula, or set tighter priors=."
            )


def more_careful(target_accept: float) -> float:
    return 1 - (1 - target_accept) / 4


def _worst(draws: xr.Dataset) -> tuple[tuple[float, str], tuple[float, str]]:
    """The largest R-hat and the smallest ESS, each with its label."""
    largest, smallest = [], []
    for name, variable in draws.items():
        x = variable.to_numpy().reshape(*variable.shape[:2], -1)
        r_hat, ess = r_hat_and_ess(x)
        free = x.any(axis=(0, 1))  # a hurdle's terms are 0 in the parts that lack them
        r_hat, ess = np.where(np.isnan(r_hat), np.inf, r_hat), np.nan_to_num(ess)
        r_hat, ess = np.where(free, r_hat, 1), np.where(free, ess, np.inf)
        largest.append((float(r_hat.max()), _label(str(name), variable, r_hat.argmax())))
        smallest.append((float(ess.min()), _label(str(name), variable, ess.argmin())))
    return max(largest), min(smallest)


def _label(name: str, variable: xr.DataArray, place: np.intp) -> str:
    at = zip(variable.dims[2:], np.unravel_index(place, variable.shape[2:]))
    labels = ", ".join(str(variable[dim].to_numpy()[k]) for dim, k in at)
    return f"{name}[{labels}]" if labels else name
