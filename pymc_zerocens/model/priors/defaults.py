"""The default priors, scaled to the pilot, around a user's choices. docs/priors.md has reasons."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pymc_zerocens.censoring.factors import Factors, Form
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.factors import INTERCEPT
from pymc_zerocens.model.pilot import Pilot
from pymc_zerocens.model.priors.choices import CLASSES, NU, RESIDUAL, Choices
from pymc_zerocens.model.priors.extra_df import extra_df, steadied_sd
from pymc_zerocens.model.priors.numbers import (
    FactorPrior,
    LinearPrior,
    Priors,
    TailPrior,
    WishartPrior,
)
from pymc_zerocens.prior_scales import (
    CLASS_OFFSETS,
    HURDLE,
    LEAST_LOG_SD,
    MEAN,
    MEMBERSHIP,
    NU_MEAN,
    NU_SHAPE,
    SHORTEST_ON_A_GRID,
    SPREAD,
    TIMESCALE_SPANS,
    USUAL_LOG_ODDS,
    WIDE_MEAN,
    Scales,
)
from pymc_zerocens.simplex import centre_parts, given_the_sum

# The scales of each one's prior, and the level that it is about.
_OPTIONS = {"hurdle": (HURDLE, USUAL_LOG_ODDS), "spread": (SPREAD, 0.0)}


def make_priors(
    chosen: Choices, data: Data, pilot: Pilot, student: bool, rank: int | None,
    cluster_correlation: float = 0.0,
) -> Priors:  # fmt: skip
    rows = 0.0 if rank else extra_df(data)
    fitted = pilot.residual
    sd = np.asarray(fitted.part_sd(pilot.alpha))
    sd = steadied_sd(data, pilot.alpha, sd) if rows else sd
    linear = {"mean": _mean_prior(chosen, data, pilot, sd, WIDE_MEAN if rank else MEAN)}
    linear |= {role: option_prior(chosen, data, role) for role in _OPTIONS if role in data.formulas}
    if data.membership:
        linear["membership"] = _membership_prior(chosen, data)
    residual: FactorPrior | WishartPrior
    if rank:
        residual = _factor_prior(chosen, pilot, rank)
    else:
        assert isinstance(fitted, Full)
        has_scales = student or (data.spread and data.spread.pooled_terms)
        anchor = fitted if has_scales or cluster_correlation else None
        if data.layout.paths:
            anchor = Full(fitted.chol * _roughness(data, pilot) ** 0.5)
        residual = _wishart_prior(chosen, pilot, rows, sd, anchor)
    nu = {"shape": NU_SHAPE, "mean": NU_MEAN} | chosen.get(NU, {})
    tails = TailPrior(np.reshape(nu["shape"], ()), np.reshape(nu["mean"], ())) if student else None
    classes, timescales = _class_scales(chosen, data, sd), _timescales(chosen, data)
    return Priors(
        linear, residual, tails, classes, timescales=timescales,
        cluster_correlation=cluster_correlation,
    )  # fmt: skip


def residual_within_classes(
    chosen: Choices, data: Data, pilot: Pilot, within: Form
) -> FactorPrior | WishartPrior:
    """The residual's prior, scaled to its estimate ``within`` classes, and centred on that.

    The pilot has no classes, so its residual holds the differences between them. A prior that
    pulled the covariance either way would move the classes' sizes, which say what is typical.

    The weak scale shrinks as the residual has, and to at most one row's variance. It is more only
    in a direction in which the rows do not vary at all.
    """
    if isinstance(within, Factors):
        return _factor_prior(chosen, replace(pilot, cov=within), within.loadings.shape[1])
    without, rows = pilot.residual, extra_df(data)
    assert isinstance(without, Full) and pilot.weak_scatter is not None
    roots = without.chol, np.linalg.cholesky(pilot.weak_scatter)
    least_share = min(1.0, *np.linalg.norm(np.linalg.solve(roots, within.chol), -2, (1, 2)) ** 2)
    shrunk = replace(pilot, weak_scatter=pilot.weak_scatter * least_share)
    return _wishart_prior(chosen, shrunk, rows, np.asarray(within.part_sd(pilot.alpha)), within)


def _roughness(data: Data, pilot: Pilot) -> float:
    """One less the size of the autocorrelation of the last path, whose effects EM fits apart.

    With a row to a level, EM's residual has half of the path's variance too. This factor takes it
    to half of the most that the steps between rows leave room for.
    """
    times = data.layout.paths[-1].times
    path = pilot.coef[-len(times.time) :]
    signs = np.where(times.is_regular & (times.autocorrelation(path) < 0), -1, 1)
    steps = (path[1:] - signs * path[:-1])[np.isfinite(times.gaps[1:])]
    return float(np.clip(np.mean(steps**2) / (2 * np.mean(path**2) + 1e-300), 1e-3, 1))


def _timescales(chosen: Choices, data: Data) -> dict[tuple[str, str], np.ndarray]:
    """A path that is much slower than the data's span is a constant, which is no news where the
    formula has one for each unit. Where it has none, the path must be able to stand for it.
    """
    found = {}
    for role, formula in data.formulas.items():
        for term in formula.pooled_terms:
            if times := term.times:
                others = {*formula.terms, *(other.name for other in formula.pooled_terms)}
                by = term.by
                has_level = not by or {by, f"C({by})", f"1|{by}"} & others
                longest = np.ptp(times.time) * TIMESCALE_SPANS[not has_level]
                shortest = SHORTEST_ON_A_GRID if times.is_regular else 1
                bounds = {"shortest": times.step * shortest, "longest": times.step * longest}
                bounds |= chosen.get((role, term.name), {})
                ends = np.broadcast_arrays(bounds["shortest"], bounds["longest"])
                found[role, term.name] = np.array(ends)
    return found


def _membership_prior(chosen: Choices, data: Data) -> LinearPrior:
    unit, role = np.ones(data.classes), "membership"
    X, names = data.designs.by_role[role].matrix, data.formulas[role].names
    common = _g_prior(chosen, role, X, names, 0 * unit, unit, MEMBERSHIP)
    groups = _group_scales(chosen, data, role, MEMBERSHIP.group * unit[:1])
    return LinearPrior(*common, groups * unit)


def _class_scales(chosen: Choices, data: Data, sd: np.ndarray) -> dict[str, np.ndarray] | None:
    """``sd`` is the residual's without classes, which holds the differences between them."""
    if data.classes == 1:
        return None
    units = {"mean": sd, "spread": np.ones(())}
    if data.hurdle:
        units["hurdle"] = np.ones(len(data.hurdle.parts))
    return {
        role: np.reshape(
            chosen.get((CLASSES, role), {}).get("scale", CLASS_OFFSETS[role] * unit), unit.shape
        )
        for role, unit in units.items()
    }


def _mean_prior(
    chosen: Choices, data: Data, pilot: Pilot, residual_sd: np.ndarray, scales: Scales
) -> LinearPrior:
    design, names, n_parts = data.designs.mean, data.layout.names, len(data.parts)
    X, means = design.matrix, design.sparse() @ pilot.coef
    spread = np.hypot(means.std(axis=0), residual_sd)
    mixing, mean, scale = _g_prior(chosen, "mean", X, names, means.mean(axis=0), spread, scales)
    mean = centre_parts(mean) + (mixing @ constant_of(X, names))[:, None] / n_parts
    group_scale = _group_scales(chosen, data, "mean", scales.group * spread)
    return LinearPrior(mixing, mean, scale, group_scale)


def option_prior(chosen: Choices, data: Data, role: str) -> LinearPrior:
    """That of the hurdle or of the spread, whose parts no sum ties. It needs no pilot."""
    scales, level = _OPTIONS[role]
    formula, design = data.formulas[role], data.designs.by_role[role]
    free = data.free(role, formula.names)
    (p, n_parts), unit = free.shape, np.ones(free.shape[1])
    mixing, mean, scale = np.tile(np.eye(p), (n_parts, 1, 1)), np.zeros(free.shape), 1.0 * free
    for pattern in np.unique(free, axis=1).T:
        parts, names = (pattern == free.T).all(axis=1), np.array(formula.names)[pattern].tolist()
        found = _g_prior(chosen, role, design.matrix[:, pattern], names, level * unit, unit, scales)
        mixing[np.ix_(parts, pattern, pattern)] = found[0]
        mean[np.ix_(pattern, parts)], scale[np.ix_(pattern, parts)] = (
            x[:, parts] for x in found[1:]
        )
    return LinearPrior(mixing, mean, scale, _group_scales(chosen, data, role, scales.group * unit))


def _g_prior(
    chosen: Choices,
    role: str,
    X: np.ndarray,
    names: list[str],
    centre: np.ndarray,
    unit: np.ndarray,
    scales: Scales,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``mixing``, and the means and scales of its rows, about a predictor equal to ``centre``.

    Independent priors on orthonormal columns are a g-prior, which no change of units or of
    reference level disturbs. The intercept stays first, so its row is the mean of the design.
    """
    is_chosen = np.array([(role, name) in chosen and name != INTERCEPT for name in names], bool)
    order = np.argsort(is_chosen, kind="stable")
    Q, R = np.linalg.qr(X[:, order] / np.sqrt(len(X)))
    signs, mixing, level = np.sign(np.diag(R)), np.eye(len(names)), np.zeros(len(names))
    default = order[: np.sum(~is_chosen)]
    mixing[np.ix_(default, order)] = (signs[:, None] * R)[: len(default)]
    level[default] = (signs * Q.sum(axis=0) / np.sqrt(len(X)))[: len(default)]
    # Without an intercept, several columns share its job. All then get its scale.
    is_slope = np.abs(level).max(initial=0) > 1 - 1e-9
    multiples = np.where(is_slope & (np.abs(level) < 0.5), scales.slope, scales.intercept)
    mean, scale = np.outer(level, centre), np.outer(multiples, unit)
    for row, name in enumerate(names):
        if prior := chosen.get((role, name)):
            scale[row], mean[row] = prior["scale"], prior.get("mean", mean[row])
    return mixing, mean, scale


def _group_scales(chosen: Choices, data: Data, role: str, default: np.ndarray) -> np.ndarray:
    scales = [
        chosen.get((role, term.name), {}).get("scale", default / typical_size(block))
        for term, block in zip(data.formulas[role].pooled_terms, data.designs.by_role[role].pooled)
    ]
    return np.reshape(scales, (-1, len(default)))


def typical_size(block: csr_array) -> float:
    """The root mean square of the values that multiply a pooled term's effects."""
    return float(np.sqrt(block.power(2).sum() / block.shape[0]))


def constant_of(X: np.ndarray, names: list[str]) -> np.ndarray:
    """The coefficients that give 1 in every row, or zeros if there are none.

    The parts of each coefficient sum to these, so that an intercept reads as latent shares.
    """
    if names[0] == INTERCEPT:
        return np.eye(len(names))[0]
    size = np.linalg.norm(X, axis=0)
    weights = np.linalg.lstsq(X / size, np.ones(len(X)))[0] / size
    return weights * np.allclose(X @ weights, 1)


def _wishart_prior(
    chosen: Choices, pilot: Pilot, rows: float, sd: np.ndarray, anchor: Full | None
) -> WishartPrior:
    """The weak prior, and so many more ``rows`` of independent parts with this ``sd``.

    Its small scale pulls the covariance down. Where the rows have scales of their own, or a path,
    those would rise to make up for it, so the prior is then centred on the ``anchor``. So it is
    where a design effect leaves few effective rows.
    """
    assert pilot.weak_scatter is not None
    df, weak = len(sd) + rows, pilot.weak_scatter
    if anchor is not None:
        weak = weak + len(sd) * anchor.chol @ anchor.chol.T
    if given := chosen.get(RESIDUAL):
        df = rows = given.get("df", len(sd))
        weak, sd = 0 * weak, given["scale"]
    scatter = weak + rows * given_the_sum((sd * len(sd) / pilot.alpha) ** 2)
    return WishartPrior(np.linalg.cholesky(scatter), np.array(float(df)))


def _factor_prior(chosen: Choices, pilot: Pilot, rank: int) -> FactorPrior:
    assert isinstance(pilot.cov, Factors)
    logs = np.log(pilot.cov.sd * pilot.alpha / len(pilot.cov.sd))
    median, log_sd = np.full(len(logs), np.exp(logs.mean())), max(logs.std(), LEAST_LOG_SD)
    if RESIDUAL in chosen:
        median, log_sd = chosen[RESIDUAL]["scale"], LEAST_LOG_SD
    # The factors then explain half of a part's variance, whatever their number.
    return FactorPrior(median, np.array(log_sd), np.full(rank, rank**-0.5))
