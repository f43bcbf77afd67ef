"""What the model's variables and their dimensions are called."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.layout import PooledTerm

OBSERVED = "composition"
_TAKEN = {OBSERVED, "chain", "draw", "sample", "obs", "part", "other_part", "term"}
_TAKEN |= {"coef", "chol", "chol_entry", "sd", "cov", "group"}


class PooledNames(NamedTuple):
    """The variables of a group term or a smooth. Outside the mean, its ``sd`` is its ``scale``."""

    term: PooledTerm
    effect: str
    scale: str
    sd: str
    dim: str


class PredictorNames(NamedTuple):
    """The variables of one linear predictor. ``role`` is "mean", "hurdle" or "spread"."""

    role: str
    coef: str
    term_dim: str
    part_dims: tuple[str, ...]
    pooled: list[PooledNames]


@dataclass(frozen=True)
class Names:
    """``predictors`` has the mean's first, and then those of the hurdle and the spread, if any."""

    predictors: dict[str, PredictorNames]
    coords: dict[str, Any]

    @classmethod
    def of(cls, data: Data, student: bool = False, n_factors: int = 0) -> "Names":
        n_parts = len(data.parts)
        coords: dict[str, Any] = {"obs": data.table.index, "part": data.parts}
        coords |= {"other_part": data.parts, "term": data.layout.names}
        taken = _TAKEN | ({"nu"} if student else set())
        if n_factors:
            coords["factor"] = range(n_factors)
            taken |= {"loadings", "own_sd"}
        else:
            coords["chol_entry"] = range(n_parts * (n_parts - 1) // 2)

        formulas: list[tuple[str, str, Any, tuple[str, ...]]] = [
            ("mean", "", data.layout, ("part",))
        ]
        if data.hurdle:
            formulas.append(("hurdle", "hurdle_", data.hurdle, ("hurdle_part",)))
            coords["hurdle_part"] = data.parts[data.hurdle.parts].rename("hurdle_part")
        if data.spread:
            formulas.append(("spread", "spread_", data.spread, ()))
        coords |= {f"{prefix}term": formula.names for _, prefix, formula, _ in formulas}
        taken |= {*coords, *(f"{prefix}coef" for _, prefix, _, _ in formulas)}

        predictors = {}
        for role, prefix, formula, part_dims in formulas:
            pooled = [_pooled_names(prefix, term, taken) for term in formula.pooled_terms]
            coords |= {names.dim: names.term.levels for names in pooled}
            predictors[role] = PredictorNames(
                role, f"{prefix}coef", f"{prefix}term", part_dims, pooled
            )
        return cls(predictors, coords)

    @property
    def mean(self) -> PredictorNames:
        return self.predictors["mean"]


def _pooled_names(prefix: str, term: PooledTerm, taken: set[str]) -> PooledNames:
    # PyMC and netCDF give a meaning of their own to these signs.
    name, dim = (x.replace("/", "∕").replace("::", "∶∶") for x in (term.name, term.factor))
    dim = f"{name}_basis" if term.smooth else f"{dim}_level" if dim in taken else dim
    name, scale = prefix + name, f"{prefix}{name}_scale"
    return PooledNames(term, name, scale, scale if prefix else f"{name}_sd", dim)
