"""The one list of the model's variables.

Sampling, diagnostics, summaries, stored files, reserved names and the PyMC model all read it.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pymc_zerocens.model.priors.families import Gamma, Prior
from pymc_zerocens.model.priors.numbers import Priors
from pymc_zerocens.model.values import Array, Values

OBSERVED = "composition"

# The name of each dimension, with its labels.
Coords = Mapping[str, Sequence[Hashable]]


class SummaryRow(NamedTuple):
    """A term of `Fit.summary`: one row of the variable, when that has a column for each part.

    ``parts`` is None for a single number, and ``shown`` marks the parts that have the term.
    """

    label: str
    parts: Sequence[Hashable] | None = None
    shown: np.ndarray | slice = slice(None)
    is_slope: bool = False


@dataclass(frozen=True, eq=False)
class Variable:
    """A named array of the posterior. R-hat and the ESS are checked for those ``diagnosed``."""

    name: str
    coords: Coords
    _: KW_ONLY
    diagnosed: bool = False
    summary: Sequence[SummaryRow] = ()

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coords.values()))


@dataclass(frozen=True, eq=False)
class Free(Variable):
    """One that is sampled. Its prior has the density, the draws and the plain transform."""

    prior: Prior


@dataclass(frozen=True, eq=False)
class Derived(Variable):
    """A function of free variables, its ``parents``, that users read in their place.

    No answer needs one that is ``optional``, so ``var_names=`` may leave it out.
    """

    formula: Callable[[Values], Array]
    parents: tuple[str, ...]
    optional: bool = False


class Component(Protocol):
    """A linear predictor, a pooled term or the covariance. Each states its own variables."""

    def variables(self) -> list[Variable]: ...


def list_variables(
    mean: Component, covariance: Component, others: Iterable[Component], priors: Priors
) -> list[Variable]:
    """In the order of the summary. A new scalar variable gets its line here."""
    found = [variable for piece in (mean, covariance, *others) for variable in piece.variables()]
    if priors.tails:
        prior = Gamma(float(priors.tails.nu_shape), float(priors.tails.nu_mean))
        found.append(Free("nu", {}, prior, diagnosed=True, summary=[SummaryRow("nu")]))
    return found


def reserved_names(variables: Iterable[Variable]) -> set[str]:
    """The names that the levels of a group term cannot take as their dimension."""
    taken = {OBSERVED, "chain", "draw", "sample", "obs", "group"}
    # Stored fits with factors have kept clear of the full covariance's names too.
    taken |= {"chol", "chol_entry", "cov", "other_part"}
    return taken | {name for variable in variables for name in (variable.name, *variable.dims)}
