"""The table of estimates, and the parts' correlations."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.aliases import Names
from pymc_zerocens.answers.accuracy import rare_parts
from pymc_zerocens.answers.posterior import LAPLACE_ERROR, Posterior
from pymc_zerocens.answers.shown import ALL_PARTS, find_group_term, leading_parts, term_parts
from pymc_zerocens.answers.tables import Estimates, interval
from pymc_zerocens.compat import arviz
from pymc_zerocens.messages import in_formula, listing, show
from pymc_zerocens.model.priors.choices import RESIDUAL
from pymc_zerocens.model.terms.correlated import CorrelatedTerm


def summarise(posterior: Posterior, prob: float) -> pd.DataFrame:
    """``az.summary`` has other columns and intervals on each stack, so this builds its own."""
    rows, is_slope, pieces = [], [], []
    for variable in posterior.spec.variables:
        for k, row in enumerate(variable.summary):
            draws = posterior.dataset[variable.name].to_numpy()
            pieces.append(
                draws.reshape(*posterior.shape, len(variable.summary), -1)[:, :, k, row.shown]
            )
            parts = pd.Index([ALL_PARTS] if row.parts is None else row.parts)[row.shown]
            rows += [(row.label, part) for part in parts]
            is_slope += [row.is_slope] * len(parts)
    values = np.concatenate(pieces, axis=2)
    pooled = values.reshape(len(posterior), -1)
    mean, sd, (lower, upper) = pooled.mean(0), pooled.std(0, ddof=1), interval(pooled, prob)
    columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
    if not posterior.is_approximate:  # independent draws would pass every one of these
        columns |= _convergence(values)
    # A slope's interest is its clarity, not its size.
    interest = np.where(is_slope, np.abs(mean) / np.where(sd > 0, sd, np.inf), mean)
    return Estimates.of(columns, pd.MultiIndex.from_tuples(rows, names=["term", "part"]), interest)


def _convergence(values: np.ndarray) -> dict[str, np.ndarray]:
    az, draws = arviz(), xr.Dataset({"x": (("chain", "draw", "row"), values)})
    return {
        "mcse_mean": az.mcse(draws)["x"].to_numpy(),
        "ess_bulk": az.ess(draws)["x"].to_numpy(),
        "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95))["x"].to_numpy(),
        "r_hat": az.rhat(draws)["x"].to_numpy(),
    }


def describe(posterior: Posterior) -> str:
    """The model in a few lines."""
    spec, data, (chains, draws) = posterior.spec, posterior.spec.data, posterior.shape
    options = {
        "hurdle": data.hurdle and f'"{data.hurdle.text}"',
        "available": data.availability and f"[{listing(list(data.availability.rules), 4)}]",
        "tails": spec.tails != "normal" and f'"{spec.tails}"',
        "spread": data.spread and f'"{data.spread.text}"',
        "rank": spec.rank,
        "classes": data.membership and data.classes,
        "membership": data.membership and data.membership.columns and f'"{data.membership.text}"',
    }
    given = [f"{name}={value}" for name, value in options.items() if value]
    how = " (by profile likelihood)" * spec.alpha_was_chosen
    design = f" in {data.survey}" if data.survey else ""
    n_rows = data.n_rows if data.multiplicity is None else data.multiplicity.sum()
    lines = [
        f"Fit of {len(data.parts):,} parts ~ {data.layout.text}",
        ", ".join(given),
        f"{n_rows:,.0f} {'weighted ' * data.is_weighted}rows{design}, "
        f'censoring="{spec.rule}", alpha={spec.alpha:g}{how}; {chains} × {draws:,} draws',
        data.observed.describe(),
    ]
    if posterior.is_approximate:
        error, rare = posterior.dataset.attrs[LAPLACE_ERROR], rare_parts(data)
        lines.append(
            f'Approximate (method="laplace"): test chains moved answers by {error:.1f} sds; '
            "the true error may be larger"
        )
        lines[-1] += f", above all in the rare parts {listing(rare)}" * bool(rare)
    if data.multiplicity is not None:
        lines.append(f"Effects and checks use a weighted random sample of {data.n_rows:,} rows")
    return "\n".join(filter(None, lines))


def correlations(
    posterior: Posterior, term: str | None, parts: Names | None, most: int
) -> tuple[pd.DataFrame, str]:
    """The posterior mean of the correlations between parts, and a title that says whose they are.

    They are those of a term's effects, or of the latent residuals. ``parts`` and ``most`` are as in
    `leading_parts`.
    """
    spec, names, grouped = posterior.spec, posterior.spec.data.parts, None
    if term is None or term == RESIDUAL:
        title = "Residual correlations of the latent shares"
        chosen, note = leading_parts(spec.data, parts, most)
        basis = np.equal.outer(names.get_indexer(chosen), range(len(names))) - 1 / len(names)
    else:
        name, grouped = find_group_term(posterior, term)
        if not isinstance(grouped, CorrelatedTerm):
            raise ValueError(
                f"{show(name)} has no correlations of its own. To learn them, put it in corr(), as "
                f"in corr(1 | {in_formula(grouped.pooled.factor)})."
            )
        title, (labels,) = f"Correlations of the effects of {name}", grouped.part_coords.values()
        chosen, note = term_parts(spec.data, grouped, parts, most)
        basis = np.eye(grouped.free.sum())[pd.Index(labels)[grouped.free].get_indexer(chosen)]
    total = np.zeros((len(chosen), len(chosen)))
    for one in posterior.walk():
        if grouped is None:
            cov = np.asarray(spec.covariance.residual(one.values).covariance(basis))
        else:
            root = np.asarray(grouped.root(one.values)) @ basis.T
            cov = root.T @ root
        sd = np.sqrt(cov.diagonal())
        total += cov / np.outer(sd, sd)
    return pd.DataFrame(total / len(posterior), chosen, chosen), f"{title}\n{note}".strip()
