"""The table of estimates, and the parts' residual correlations."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.answers.leading import ALL_PARTS
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.tables import Estimates, interval
from pymc_zerocens.compat import arviz
from pymc_zerocens.formula.layout import INTERCEPT
from pymc_zerocens.messages import listing
from pymc_zerocens.model.priors.choices import RESIDUAL
from pymc_zerocens.model.residual import Residual


class _Block(NamedTuple):
    """One term's draws (chain, draw, part). A slope's interest is its clarity, not its size."""

    term: str
    parts: Any
    draws: np.ndarray
    is_slope: bool = False


def _blocks(posterior: Posterior) -> Iterator[_Block]:
    data, names, shape = posterior.spec.data, posterior.spec.names, posterior.shape

    def draws(name: str, *more: int) -> np.ndarray:
        return posterior.dataset[name].to_numpy().reshape(*shape, *more)

    for role, own in names.predictors.items():
        prefix = "" if role == "mean" else f"{role}: "
        parts = names.coords[own.part_dims[0]] if own.part_dims else pd.Index([ALL_PARTS])
        terms = list(names.coords[own.term_dim])
        for k, (term, free) in enumerate(zip(terms, data.free(role, terms))):
            values = draws(own.coef, len(terms), -1)[:, :, k, free]
            yield _Block(prefix + term, parts[free], values, term != INTERCEPT)
        for pooled, free in zip(own.pooled, data.free(role, [p.term.name for p in own.pooled])):
            values = draws(pooled.sd, -1)[..., free]
            yield _Block(f"{prefix}sd({pooled.term.name})", parts[free], values)
        if role == "mean":
            yield _Block(f"sd({RESIDUAL})", parts, draws("sd", -1))
    if posterior.spec.tails == "student":
        yield _Block("nu", [ALL_PARTS], draws("nu", 1))


def summarise(posterior: Posterior, prob: float) -> pd.DataFrame:
    """``az.summary`` has other columns and intervals on each stack, so this builds its own."""
    blocks = list(_blocks(posterior))
    values = np.concatenate([block.draws for block in blocks], axis=2)
    draws = xr.Dataset({"x": (("chain", "draw", "row"), values)})
    pooled = values.reshape(len(posterior), -1)
    mean, sd, (lower, upper) = pooled.mean(0), pooled.std(0, ddof=1), interval(pooled, prob)
    az = arviz()
    columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper} | {
        "mcse_mean": az.mcse(draws)["x"].to_numpy(),
        "ess_bulk": az.ess(draws)["x"].to_numpy(),
        "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95))["x"].to_numpy(),
        "r_hat": az.rhat(draws)["x"].to_numpy(),
    }
    rows = [(block.term, part) for block in blocks for part in block.parts]
    is_slope = [block.is_slope for block in blocks for _ in block.parts]
    interest = np.where(is_slope, np.abs(mean) / np.where(sd > 0, sd, np.inf), mean)
    return Estimates.of(columns, pd.MultiIndex.from_tuples(rows, names=["term", "part"]), interest)


def describe(posterior: Posterior) -> str:
    """The model in two or three lines."""
    spec, data, (chains, draws) = posterior.spec, posterior.spec.data, posterior.shape
    options = {
        "hurdle": data.hurdle and f'"{data.hurdle.text}"',
        "available": data.availability and f"[{listing(list(data.availability.rules), 4)}]",
        "tails": spec.tails != "normal" and f'"{spec.tails}"',
        "spread": data.spread and f'"{data.spread.text}"',
        "rank": spec.rank,
    }
    given = [f"{name}={value}" for name, value in options.items() if value]
    how = " (by profile likelihood)" * spec.alpha_was_chosen
    lines = [
        f"Fit of {len(data.parts):,} parts ~ {data.layout.text}",
        ", ".join(given),
        f"{len(data.shares):,} {'weighted ' * (data.weights is not None)}rows, "
        f'censoring="{spec.rule}", alpha={spec.alpha:g}{how}; {chains} × {draws:,} draws',
    ]
    return "\n".join(filter(None, lines))


def correlations(posterior: Posterior, parts: list[Any]) -> pd.DataFrame:
    """The posterior mean of the correlations between these parts' latent residuals."""
    names = posterior.spec.data.parts
    basis = np.equal.outer(names.get_indexer(parts), range(len(names))) - 1 / len(names)
    total = np.zeros((len(parts), len(parts)))
    for one in posterior.walk("", False):
        cov = Residual.of(one.values, posterior.spec.alpha, len(names)).covariance(basis)
        sd = np.sqrt(cov.diagonal())
        total += cov / np.outer(sd, sd)
    return pd.DataFrame(total / len(posterior), index=parts, columns=parts)
