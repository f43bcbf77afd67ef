"""Everything that defines a regression's posterior."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.factors import NO_STUDENT_TAILS, Factors
from pymc_zerocens.censoring.latent import Full
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import warn
from pymc_zerocens.model.link import Link
from pymc_zerocens.model.names import Names
from pymc_zerocens.model.priors.numbers import Priors
from pymc_zerocens.model.unknowns.spaces import Apart, prior_space
from pymc_zerocens.tables.validation import check_count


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

    @property
    def form(self) -> type[Full] | type[Factors]:
        return Factors if self.rank else Full

    def coordinates(self, change: Any) -> Any:
        """Rows of latent shares, as the density reads them."""
        return self.form.coordinates(change, self.alpha)

    @cached_property
    def names(self) -> Names:
        return Names.of(self.data, self.priors.tails is not None, self.priors.n_factors)

    def space(self, role: str, n_parts: int) -> Apart:
        """The prior space of a pooled term's effects."""
        return prior_space(role, n_parts, self.rank is not None)

    @property
    def has_pooled_terms(self) -> bool:
        return any(names.pooled for names in self.names.predictors.values())

    @cached_property
    def link(self) -> Link:
        return Link.of(self.data, self.names, self.alpha)


def check_options(data: Data, rule: Rule, tails: Any, rank: Any) -> None:
    """Refuse options that are unknown, or that do not go together."""
    if tails not in ("normal", "student"):
        raise ValueError(f'tails must be "normal" or "student", not {tails!r}.')
    given: dict[str, Any]
    given = {"hurdle": data.hurdle, "available": data.availability, "spread": data.spread}
    given |= {"tails": tails == "student", "rank": rank is not None}
    if (used := [f"{name}=" for name in given if given[name]]) and rule.name != "facet":
        raise ValueError(
            f'censoring="{rule}" cannot take {", ".join(used)}. Use censoring="facet".'
        )
    if rank is None:
        if tails == "student" and len(data.shares) < len(data.parts):
            warn(
                f"There are fewer rows ({len(data.shares)}) than parts ({len(data.parts)}), so "
                "heavy tails cannot be told from a wide covariance, and nu may fall far too low. "
                'Leave out tails="student", or merge parts.'
            )
        return
    if tails == "student":
        raise ValueError(NO_STUDENT_TAILS)
    if check_count(rank, "rank") > len(data.parts) - 2:
        raise ValueError(
            f"rank={rank} needs at least {rank + 2} parts, and there are {len(data.parts)}. Leave "
            "it out for a full covariance."
        )
