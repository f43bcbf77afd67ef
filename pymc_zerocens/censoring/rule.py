"""What a censoring rule is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pymc_zerocens.kernels.averages import compile_average
from pymc_zerocens.kernels.build import Compiled
from pymc_zerocens.kernels.full.density import compile_density
from pymc_zerocens.kernels.lanes import Lanes
from pymc_zerocens.kernels.projection import compile_censor


@dataclass(frozen=True, repr=False)
class Rule:
    """One way to move a latent point onto the simplex, and the likelihood that goes with it.

    Attributes
    ----------
    project
        Compiled. ``(w)`` moves latent shares onto the simplex, in place. It returns 1 for a point
        that the sampler keeps and 0 for one that it draws again.
    integral
        Compiled. ``(k, d, unit, gaps, kept, with_moments)`` returns ``log I`` for ``k`` gaps, and
        fills in their moments. A radial rule's gap is measured in multiples of ``unit``.
    constant
        ``(y, k, n_parts, alpha, xp)`` is the rule's own term in the log-density of a row with
        ``k ≥ 1`` zeros, written for ``xp`` either NumPy or PyTensor.
    radial
        Whether ``V = y``. Such a rule makes at most one zero in a row.
    proper
        Whether the likelihood is the sampler's density. An improper rule has no power either.
    """

    name: str
    project: Callable[..., Lanes]
    integral: Callable[..., Lanes]
    constant: Callable[..., Any]
    radial: bool
    proper: bool

    def max_zeros(self, n_parts: Any) -> Any:
        """The most zeros that a row can have."""
        return 1 if self.radial else n_parts - 1

    def density_kernel(self, hurdle: bool = False, student: bool = False) -> Compiled:
        """The density's kernel, with or without the code for ``psi`` and for ``nu``."""
        self.check_options(psi=hurdle, nu=student)
        return compile_density(self.integral, self.radial, hurdle, student)

    def check_options(self, **used: bool) -> None:
        """Refuse the options that only "facet" has, by the names that the caller knows."""
        if self.radial and (names := [name for name in used if used[name]]):
            raise ValueError(
                f'censoring="{self}" has no form with {" or ".join(names)}. Use censoring="facet".'
            )

    @cached_property
    def censor_kernel(self) -> Compiled:
        return compile_censor(self.project)

    @cached_property
    def average_kernel(self) -> Compiled:
        return compile_average(self.project)

    def __repr__(self) -> str:
        return self.name
