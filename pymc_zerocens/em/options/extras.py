"""The options' unknowns as one vector, and the density's inputs that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_zerocens.em.intake import Sample
from pymc_zerocens.em.options.known import Known, Options
from pymc_zerocens.em.options.unknowns import LogOdds, LogScale, Presence, Tails, Unknown


class Inputs(NamedTuple):
    """As the density takes them. What the model lacks is None."""

    mean: np.ndarray
    psi: Any
    spread: Any
    nu: Any


@dataclass(frozen=True, eq=False)
class Extras:
    unknowns: tuple[Unknown, ...] = ()
    sizes: tuple[int, ...] = ()

    @classmethod
    def of(cls, options: Options, sample: Sample, has_prior: bool) -> "Extras":
        known, n, unknowns = options.known, sample.n_rows, list[Unknown]()
        seen = max(float(np.sum(n - sample.zero_counts)) - n, 1.0)
        if options.hurdle:
            unknowns.append(_hurdle(options, sample, has_prior))
        if known.spread is not None:
            unknowns.append(LogScale(known.spread.T @ known.spread / n, seen))
        if options.student:
            unknowns.append(Tails(n, seen, has_prior, len(sample.zero_counts) - 1))
        return cls(tuple(unknowns), tuple(len(unknown.start) for unknown in unknowns))

    def split(self, *vectors: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """Each unknown, with its own stretch of each vector."""
        end = 0
        for unknown, size in zip(self.unknowns, self.sizes):
            yield unknown, *(vector[end : end + size] for vector in vectors)
            end += size

    @property
    def start(self) -> np.ndarray:
        return _join([unknown.start for unknown in self.unknowns])

    def log_prior(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        terms = [unknown.log_prior(own) for unknown, own in self.split(x)]
        return sum(value for value, _ in terms), _join([slope for _, slope in terms])

    def direction(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return _join([unknown.direction(*own) for unknown, *own in self.split(x, gradient)])

    def values(self, x: np.ndarray, known: Known) -> dict[str, np.ndarray]:
        """By input, before availability has its say."""
        return {unknown.name: unknown.value(own, known) for unknown, own in self.split(x)}

    def pullback(
        self, x: np.ndarray, known: Known, values: dict[str, Any], slopes: dict[str, Any]
    ) -> np.ndarray:
        return _join(
            [u.pullback(own, known, values[u.name], slopes[u.name]) for u, own in self.split(x)]
        )


def _join(vectors: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(vectors) if vectors else np.empty(0)


def _hurdle(options: Options, sample: Sample, has_prior: bool) -> Unknown:
    known, n = options.known, sample.n_rows
    rows = np.full(len(sample.zero_counts), n)
    rows = rows if known.available is None else known.available.sum(axis=0)
    zeros = sample.zero_counts - (n - rows)
    guess = 1 - 0.5 * zeros / np.maximum(rows, 1)  # half are absent, and half are censored
    if known.hurdle is not None:
        level, gram = known.hurdle.mean(axis=0), known.hurdle.T @ known.hurdle / n
        return LogOdds(options.hurdle_mask, guess, rows, level, gram)
    if has_prior:
        return LogOdds(zeros[None] > 0, guess, rows, np.ones(1), np.ones((1, 1)))
    return Presence(zeros > 0, guess, rows)


def inputs_of(mean: np.ndarray, values: dict[str, Any], available: Any, stretch: Any) -> Inputs:
    """The rows' parameters, once some parts are unavailable and the rest are stretched."""
    psi, spread = values.get("psi"), values.get("spread")
    if available is not None:
        psi = available * (1.0 if psi is None else psi)
    if stretch is not None:
        mean, spread = mean * stretch[:, None], stretch * (1.0 if spread is None else spread)
    return Inputs(mean, psi, spread, values.get("nu"))


def pull_inputs(
    slopes: dict[str, Any], mean: np.ndarray, values: dict[str, Any], available: Any, stretch: Any
) -> dict[str, Any]:
    """The pullback of `inputs_of`."""
    slopes = dict(slopes)
    if available is not None and "psi" in values:
        slopes["psi"] = _summed_like(np.where(available, slopes["psi"], 0.0), values["psi"])
    if stretch is not None:
        slopes["mean"] = _summed_like(slopes["mean"] * stretch[:, None], mean)
        slopes["spread"] = slopes["spread"] * stretch
    return slopes


def _summed_like(slope: np.ndarray, value: np.ndarray) -> np.ndarray:
    return slope if len(value) == len(slope) else slope.sum(axis=0, keepdims=True)
