"""Random combinations of options and terms, each with a simulated table that is not our model's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# Every formula has the factor f, and one of these for x.
CURVES = "x", "x", "f * x", "poly(x, 2)", "s(x)", "s(x, by=f, k=5)", "bs(x, df=4)", "log(x + 3)"
POOLED = (
    "(1 | g)", "(1 + x | g)", "(1 | g) + (1 | h)", "(1 | h / g)", "corr(1 | g)", "ar(t)",
    "ar(t, by=g)", "s(lon, lat)", "s(hour, period=24)",
)  # fmt: skip
SIDE_FORMULAS = "1", "x", "f", "x + (1 | g)"
# How often each option is drawn.
CHANCES = {
    "hurdle": 0.3, "available": 0.2, "tails": 0.25, "spread": 0.2, "weights": 0.25,
    "clusters": 0.2, "strata": 0.12, "rank": 0.2, "classes": 0.2, "missing": 0.35, "alpha": 0.3,
}  # fmt: skip


@dataclass(frozen=True)
class Combination:
    """``amounts`` has the cells as numbers, and NaN where the table hides one. ``limits`` has what
    such a cell is under, and ``shares`` the rows' compositions before anything was hidden."""

    source: str
    table: pd.DataFrame
    parts: list[str]
    formula: str
    options: dict
    amounts: np.ndarray
    limits: np.ndarray
    shares: np.ndarray

    @property
    def weights(self):
        return self.table["w"].to_numpy() if "weights" in self.options else np.ones(len(self.table))

    def __str__(self):
        return f"{self.source} {self.shares.shape}, {self.formula!r}, {self.options}"


def draw(seed):
    rng = np.random.default_rng(seed)
    n_rows, n_parts = rng.integers(60, 201), rng.integers(3, 7)
    parts, columns = [f"p{j}" for j in range(n_parts)], _predictors(rng, n_rows)
    formula, options = _choices(rng, parts)
    family = _pick(rng, ["Dirichlet", "gamma", "lognormal"])
    amounts = _amounts(rng, family, columns, n_parts, options)
    shares = amounts / amounts.sum(axis=1, keepdims=True)

    recording = _pick(rng, ["exact", "counts", "counts", "one limit", "limit columns", "<cells"])
    limits = np.zeros(amounts.shape)
    if recording == "counts":
        amounts = _counts(rng, shares)
        options["counts"] = True
    elif recording != "exact":
        limits = _limits(rng, recording, amounts, columns, parts, options)
    is_under = amounts < limits
    cells = pd.DataFrame(np.where(is_under, 0, amounts), columns=parts)
    if recording == "<cells":
        cells = cells.astype(object).mask(is_under, np.char.add("<", limits.astype(str)))
    is_blank = np.zeros(amounts.shape, bool)
    if "missing" in options:
        is_blank = rng.random(amounts.shape) < _pick(rng, [0.02, 0.1])
        is_blank[rng.integers(n_rows)] = True
    table = cells.mask(is_blank).join(columns).set_axis(rng.permutation(n_rows) + 1000)
    amounts = np.where(is_under | is_blank, np.nan, amounts)
    limits = np.where(is_blank, np.inf, limits)
    source = f"{family}, {recording}"
    return Combination(source, table, parts, formula, options, amounts, limits, shares)


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _predictors(rng, n_rows):
    """Groups g lie within h, and the clusters within the strata."""
    group, cluster = rng.permutation(n_rows) % 12, rng.permutation(n_rows) % 20
    return pd.DataFrame({
        "x": rng.uniform(-2, 2, n_rows), "f": rng.permutation(np.resize(list("abc"), n_rows)),
        "g": [f"g{k}" for k in group], "h": [f"h{k % 4}" for k in group],
        "t": 2000 + rng.permutation(n_rows) % 10, "hour": rng.uniform(0, 24, n_rows),
        "lon": rng.uniform(0, 5, n_rows), "lat": rng.uniform(40, 45, n_rows),
        "w": rng.lognormal(3, 0.5, n_rows), "cluster": cluster, "stratum": cluster % 3,
        "sold": rng.random(n_rows) < 0.75, "laboratory": rng.integers(2, size=n_rows),
    })  # fmt: skip


def _choices(rng, parts):
    terms = ["f", _pick(rng, CURVES), *[_pick(rng, POOLED)] * (rng.random() < 0.55)]
    formula = " + ".join(terms)
    values = {
        "hurdle": _pick(rng, [*SIDE_FORMULAS, {parts[-1]: "x"}]), "available": {parts[1]: "sold"},
        "tails": "student", "spread": _pick(rng, SIDE_FORMULAS[1:]), "weights": "w",
        "clusters": "cluster", "strata": "stratum", "rank": 1 + (len(parts) > 4), "classes": 2,
        "missing": "model", "alpha": _pick(rng, [1.0, 0.5, 0.2]),
    }  # fmt: skip
    options = {name: values[name] for name in CHANCES if rng.random() < CHANCES[name]}
    if "tails" in options or "corr" in formula:  # the manual rules these pairs out
        options.pop("rank", None)
    return formula, options


def _amounts(rng, family, columns, n_parts, options):
    """The first part is never zero. Others are by chance under a hurdle, and else where small."""
    n_rows, codes = len(columns), {name: pd.factorize(columns[name])[0] for name in "fgt"}
    logs = rng.normal(0, 0.7, n_parts) + np.outer(columns["x"], rng.normal(0, 0.25, n_parts))
    for name, sd in ("f", 0.4), ("g", 0.2), ("t", 0.1):
        logs += rng.normal(0, sd, (codes[name].max() + 1, n_parts))[codes[name]]
    if "classes" in options:
        logs += np.outer(rng.random(n_rows) < 0.35, rng.normal(0, 1, n_parts))
    if family == "lognormal":
        amounts = rng.lognormal(logs, rng.uniform(0.3, 0.9, n_parts))
    elif family == "gamma":
        amounts = rng.gamma(rng.uniform(1, 6, n_parts), np.exp(logs))
    else:
        amounts = rng.gamma(3 * np.exp(logs)) + 1e-6
    amounts /= amounts.sum(axis=1, keepdims=True)
    rates = np.r_[0, rng.choice([0, 0.05, 0.3], n_parts - 2), 0.2]
    ranks = pd.DataFrame(amounts).rank(pct=True).to_numpy()
    has_hurdle = np.full(n_parts, "hurdle" in options)
    has_hurdle[:-1] &= not isinstance(options.get("hurdle"), dict)
    chances = rng.random(amounts.shape) if has_hurdle.any() else ranks
    amounts[np.where(has_hurdle, chances, ranks) < rates] = 0
    if "available" in options:
        amounts[~columns["sold"], 1] = 0
    totals = _pick(rng, [1, 100, rng.lognormal(5, 0.3, (n_rows, 1))])
    return totals * amounts / amounts.sum(axis=1, keepdims=True)


def _counts(rng, shares):
    totals = rng.lognormal(np.log(_pick(rng, [15, 100, 5000])), 0.7, len(shares)).astype(int)
    totals[rng.random(len(shares)) < _pick(rng, [0, 0.04])] = 0
    return rng.multinomial(totals, shares).astype(float)


def _limits(rng, recording, amounts, columns, parts, options):
    """Each cell's detection limit. It adds what states them to the columns and the options."""
    low = np.array([np.quantile(x[x > 0], rng.uniform(0.05, 0.3)) for x in amounts.T])
    if recording == "one limit":
        options["limits"] = float(low.min())
        return np.full(amounts.shape, low.min())
    limits = np.outer(np.where(columns["laboratory"], 1, 0.4), low)
    limits[:, 0] = 0
    if recording == "limit columns":
        limits[:, 1] = low[1]
        options["limits"] = {parts[1]: float(low[1])}
        for j in range(2, len(parts)):
            columns[f"limit{j}"], options["limits"][parts[j]] = limits[:, j], f"limit{j}"
    return limits
