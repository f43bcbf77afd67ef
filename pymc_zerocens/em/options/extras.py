"""The options' parameters as one vector, and a block's log-likelihood under them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.link import RowParameters
from pymc_zerocens.em.accounts import ABSENT_SHARE, Account
from pymc_zerocens.em.intake import Intake
from pymc_zerocens.em.known import ModelOptions, RowData
from pymc_zerocens.em.options.parameters import LogOdds, LogScale, Parameter, Presence, Tails
from pymc_zerocens.em.piece import Piece
from pymc_zerocens.tables.blocks import Totals


@dataclass(frozen=True, eq=False)
class Extras:
    parameters: tuple[Parameter, ...] = ()
    sizes: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, options: ModelOptions, intake: Intake, has_prior: bool, account: Account | None
    ) -> "Extras":
        """A hurdle starts from an ``account`` of the zeros. Other models have none."""
        known, n, parameters = options.known, intake.n_rows, list[Parameter]()
        seen = max(float(np.sum(n - intake.zero_counts)) - n, 1.0)
        if account:
            parameters.append(_hurdle(options, intake, has_prior, account))
        if known.spread is not None:
            parameters.append(LogScale(known.spread.T @ known.spread / n, seen))
        if options.student:
            parameters.append(Tails(n, seen, has_prior, len(intake.zero_counts) - 1))
        return cls(tuple(parameters), tuple(len(parameter.start) for parameter in parameters))

    def split(self, *vectors: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """Each parameter, with its own slice of each vector."""
        end = 0
        for parameter, size in zip(self.parameters, self.sizes):
            yield parameter, *(vector[end : end + size] for vector in vectors)
            end += size

    @property
    def start(self) -> np.ndarray:
        return _join([parameter.start for parameter in self.parameters])

    def log_prior(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        terms = [parameter.log_prior(piece) for parameter, piece in self.split(x)]
        return sum(value for value, _ in terms), _join([slope for _, slope in terms])

    def direction(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return _join(
            [parameter.direction(*pieces) for parameter, *pieces in self.split(x, gradient)]
        )

    def values(self, x: np.ndarray, known: RowData) -> dict[str, np.ndarray]:
        """By input, before availability has its say."""
        return {parameter.name: parameter.at(piece, known)[0] for parameter, piece in self.split(x)}


NO_EXTRAS = Extras()


def _join(vectors: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(vectors) if vectors else np.empty(0)


def _hurdle(options: ModelOptions, intake: Intake, has_prior: bool, account: Account) -> Parameter:
    known, n = options.known, intake.n_rows
    rows = np.full(len(intake.zero_counts), n)
    rows = rows if known.available is None else known.available.sum(axis=0)
    zeros = intake.zero_counts - (n - rows)
    guess = 1 - ABSENT_SHARE[account] * zeros / np.maximum(rows, 1)
    if known.hurdle is not None:
        level, gram = known.hurdle.mean(axis=0), known.hurdle.T @ known.hurdle / n
        assert options.hurdle_mask is not None
        return LogOdds(options.hurdle_mask, guess, rows, level, gram)
    if has_prior:
        return LogOdds(zeros[None] > 0, guess, rows, np.ones(1), np.ones((1, 1)))
    return Presence(zeros > 0, guess, rows)


def evaluate(piece: Piece, coef: np.ndarray, cov: Form, extras: Extras, x: np.ndarray) -> Totals:
    """The weighted log-likelihood; its gradients for ``coef``, ``x`` and each field of ``cov``."""
    known, rho, values, pullbacks = piece.known, piece.rho, {}, {}
    for parameter, entries in extras.split(x):
        values[parameter.name], pullbacks[parameter.name] = parameter.at(entries, known)
    rows = RowParameters(piece.means(coef), values.get("psi"), values.get("spread"))
    mean, *others = *rows.given(known.available, rho), values.get("nu")
    psi, spread, nu = (a if a is None else np.ascontiguousarray(a, float) for a in others)
    mean = np.ascontiguousarray(mean)
    call = cov.call(piece.points, mean, psi, spread, nu, piece.weights, piece.memory).run()
    slopes = call.gradients
    with np.errstate(invalid="ignore", over="ignore"):  # the caller refuses what is not finite
        if known.available is not None and rows.psi is not None:  # the pullback of `given`
            slopes["psi"] = _summed_like(np.where(known.available, slopes["psi"], 0.0), rows.psi)
        if rho is not None:
            slopes["mean"] = _summed_like(slopes["mean"] / rho[:, None], rows.mean)
            slopes["spread"] = slopes["spread"] / rho
        return (
            float(piece.weights @ (call.logp + piece.points.offset)),
            piece.pull_means(slopes["mean"]),
            _join([pullback(slopes[name]) for name, pullback in pullbacks.items()]),
            *(slopes[name] for name in vars(cov)),
        )


def _summed_like(slope: np.ndarray, value: np.ndarray) -> np.ndarray:
    return slope if len(value) == len(slope) else slope.sum(axis=0, keepdims=True)
