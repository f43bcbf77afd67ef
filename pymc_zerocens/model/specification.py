"""Everything that defines a regression's posterior."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from pymc_zerocens.censoring.factors import NO_STUDENT_TAILS, Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.messages import warn
from pymc_zerocens.model.classes import SCALE, Classes
from pymc_zerocens.model.covariance import Covariance, covariance_for
from pymc_zerocens.model.link import Link, RowParameters
from pymc_zerocens.model.predictors import Predictor, common_predictors
from pymc_zerocens.model.priors.numbers import Priors
from pymc_zerocens.model.terms import Term
from pymc_zerocens.model.values import Array, Sample, Values
from pymc_zerocens.model.variables import (
    Component,
    Coords,
    Derived,
    Free,
    Variable,
    list_variables,
    reserved_names,
)
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.tables.validation import check_count
from pymc_zerocens.tape.functions import log_softmax


@dataclass(frozen=True)
class Specification:
    """``tails`` and ``rank`` are as `fit` takes them. A stored fit holds just these, and draws."""

    data: Data
    rule: Rule
    alpha: float
    alpha_was_chosen: bool
    tails: str
    rank: int | None
    priors: Priors

    def __getstate__(self) -> dict[str, object]:
        """What follows from the fields is worked out again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def covariance(self) -> Covariance:
        return covariance_for(self.data.parts, self.alpha, self.priors.residual)

    @cached_property
    def predictors(self) -> dict[str, Predictor]:
        """By role. The mean's is first."""
        common = common_predictors(self.data, self.priors.linear)
        taken = reserved_names(self._list(common)).union(
            *(predictor.own_names for predictor in common)
        )
        return {
            predictor.role: predictor.with_terms(self.data, self.covariance.law, taken, self.priors)
            for predictor in common
        }

    @property
    def terms(self) -> list[Term]:
        """The pooled terms of all the predictors."""
        return [term for predictor in self.predictors.values() for term in predictor.terms]

    @property
    def has_path(self) -> bool:
        return any(term.pooled.times for term in self.terms)

    @property
    def classes(self) -> int:
        return self.data.classes

    def _classes(self, predictors: Iterable[Predictor]) -> Classes | None:
        by_role, scales = (
            {predictor.role: predictor for predictor in predictors},
            self.priors.classes,
        )
        return Classes(self.data, by_role, scales, self.priors.class_scales) if scales else None

    @cached_property
    def mixture(self) -> Classes | None:
        """The latent classes, if there are several."""
        return self._classes(self.predictors.values())

    def _list(self, predictors: Sequence[Predictor]) -> list[Variable]:
        others: list[Component] = [*predictors[1:], *filter(None, [self._classes(predictors)])]
        return list_variables(predictors[0], self.covariance, others, self.priors)

    @cached_property
    def variables(self) -> list[Variable]:
        return self._list(list(self.predictors.values()))

    @property
    def free(self) -> dict[str, Free]:
        return {
            variable.name: variable for variable in self.variables if isinstance(variable, Free)
        }

    @property
    def derived(self) -> dict[str, Derived]:
        return {
            variable.name: variable for variable in self.variables if isinstance(variable, Derived)
        }

    @property
    def coords(self) -> Coords:
        """The dimensions of all the variables."""
        return {
            dim: labels for variable in self.variables for dim, labels in variable.coords.items()
        }

    @cached_property
    def link(self) -> Link:
        return Link.of(self.data, self.predictors, self.alpha)

    def coordinates(self, change: Array) -> Array:
        """Rows of latent shares, as the density reads them."""
        return self.covariance.form.coordinates(change, self.alpha)

    def components(
        self,
        predictors: Values,
        values: Values,
        available: np.ndarray | None,
        view: Callable[[Array], Array],
    ) -> list[tuple[RowParameters, Full | Factors]]:
        """The rows' parameters and the covariance in each class. ``view`` is as in `Link`."""
        cov = self.covariance.of(values)
        if not self.mixture:
            return [(self.link.rows(predictors, available), cov)]
        # A draw has the scales, which its effects cannot give once they take in new groups.
        scales = values[SCALE] if SCALE in values else self.mixture.scales(values)
        return [
            (
                self.link.rows(of_class, available),
                type(cov)(*(x * scales[k] for x in vars(cov).values())),
            )
            for k, of_class in enumerate(self.mixture.each(predictors, values, view))
        ]

    def latent(self, values: Sample, designs: Designs) -> Latent | Mixture:
        """The distribution of some rows, given the variables."""
        predictors = self.link.predictors(values, designs, self.coordinates)
        nu = float(values["nu"]) if "nu" in values else None
        each = [
            Latent(self.rule, self.alpha, rows.mean, cov, rows.psi, rows.spread, nu)
            for rows, cov in self.components(
                predictors, values, designs.available, self.coordinates
            )
        ]
        return Mixture(each, log_softmax(predictors["membership"])) if self.mixture else each[0]

    def points(self, observed: Observation) -> Points:
        """Rows, as the density reads them."""
        return observed.points(self.alpha, self.rule, self.covariance.form)


def check_options(data: Data, rule: Rule, tails: str, rank: int | None) -> None:
    """Refuse options that are unknown, or that do not go together."""
    if tails not in ("normal", "student"):
        raise ValueError(f'tails must be "normal" or "student", not {tails!r}.')
    given: dict[str, object]
    given = {"hurdle": data.hurdle, "available": data.availability, "spread": data.spread}
    given |= {"tails": tails == "student", "rank": rank is not None, "classes": data.classes > 1}
    if (used := [f"{name}=" for name in given if given[name]]) and rule.name != "facet":
        raise ValueError(
            f'censoring="{rule}" cannot take {", ".join(used)}. Use censoring="facet".'
        )
    if data.spread and any(grouping.correlated for grouping in data.spread.layout.groupings):
        raise ValueError("spread= has one value for all parts, so it takes no corr(). Drop that.")
    if rank is None:
        if tails == "student" and data.n_rows < len(data.parts):
            warn(
                f"There are fewer rows ({data.n_rows}) than parts ({len(data.parts)}), so "
                "heavy tails cannot be told from a wide covariance, and nu may fall far too low. "
                'Leave out tails="student", or merge parts.'
            )
        return
    if tails == "student":
        raise ValueError(NO_STUDENT_TAILS)
    if any(grouping.correlated for layout in data.layouts for grouping in layout.groupings):
        raise ValueError(
            "corr() gives a group term a full covariance over the parts, which rank= is there to "
            "avoid. Leave out rank=, or write the term without corr()."
        )
    if check_count(rank, "rank") > len(data.parts) - 2:
        raise ValueError(
            f"rank={rank} needs at least {rank + 2} parts, and there are {len(data.parts)}. Leave "
            "it out for a full covariance."
        )
