"""The effects of exchangeable levels. See "Group effects" in docs/internals.md."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from pymc_zerocens.model.predictors import Predictor
from pymc_zerocens.model.terms import Term
from pymc_zerocens.model.terms.paths import PathTerm
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Array, Given, Sample, traced
from pymc_zerocens.reparameterisation.pooled.absorption import Absorption, Components
from pymc_zerocens.reparameterisation.pooled.least_squares import LeastSquares
from pymc_zerocens.reparameterisation.pooled.separation import Separation, Skew, UnitSkew
from pymc_zerocens.reparameterisation.pooled.sites import Sites
from pymc_zerocens.reparameterisation.precisions import Dense, Diagonal, GaussianMap, contrasts
from pymc_zerocens.tape.functions import concatenate
from pymc_zerocens.tape.program import record
from pymc_zerocens.tape.traced import Traced

# Sites suit the scales at the centre, from which those of few levels stray far. With them, the six
# types of the glass diverged in half of the seeds, and without them in none of seven.
_FEWEST_FOR_SITES = 12


@dataclass(frozen=True, eq=False)
class LevelLikelihoods:
    """A Gaussian approximation to the likelihood of each level of one term.

    It is a function of the level's total: its effect, plus ``overlap`` times the rows of the
    ``earlier`` variables of its predictor. Where the totals are ``at``, it has the gradient
    ``score`` and the curvature ``information``. Those three have a row for each level, over the
    term's parts.
    """

    term: Term
    structure: Diagonal
    earlier: tuple[str, ...]
    overlap: scipy.sparse.csr_array
    at: np.ndarray
    score: np.ndarray
    information: np.ndarray
    separation: Separation | None = None
    absorption: Absorption | None = None

    @property
    def parents(self) -> tuple[str, ...]:
        path = self.absorption.components.term.prior().parents if self.absorption else ()
        return *self.earlier, *path

    def centre(self, given: Given) -> Array:
        """The effects that would bring each total to where the approximation was taken."""
        if not self.earlier:
            return self.at
        rows = concatenate([traced(self.term.restricted(given[name])) for name in self.earlier])
        return self.at - self.overlap @ rows

    def about_centre(self, given: Given) -> tuple[Array, Array]:
        """The information, and the score at `centre`."""
        if not self.absorption:
            return self.information, self.score
        return self.absorption.integrate(self.structure, self.information, self.score, given)

    @property
    def information_terms(self) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """The information is the first times `varying_information`, plus the second."""
        n, varies = self.term.n_levels, bool(self.absorption)
        return scipy.sparse.eye_array(n, n * varies, format="csr"), self.information * (not varies)

    def varying_information(self, given: Given) -> tuple[Array | None, Array]:
        """`about_centre`, without the information that is constant."""
        return self.about_centre(given) if self.absorption else (None, self.score)


def level_likelihoods(
    predictor: Predictor,
    squares: LeastSquares,
    centre: Sample,
    score: np.ndarray,
    information: np.ndarray,
    structure: Diagonal,
) -> Iterator[LevelLikelihoods]:
    """``score`` is that of each row, and ``information`` that of each level, term after term."""
    earlier = [predictor.coef] * bool(predictor.columns)
    for term, block, overlap in zip(predictor.terms, squares.design.pooled, squares.overlaps()):
        free, n = term.free, term.n_levels
        left, information = (information[:n].T * overlap.left).T, information[n:]
        rows = np.vstack([centre[k].reshape(-1, len(free)) for k in (*earlier, term.effect)])
        totals = rows[-n:] + overlap.matrix @ rows[:-n]
        yield LevelLikelihoods(
            term, replace(structure, n_parts=free.sum()), tuple(earlier), overlap.matrix,
            totals[:, free], (block.T @ score)[:, free], left if free.all() else left[:, free],
            absorption=_absorption(predictor, term, squares, centre, score),
        )  # fmt: skip
        earlier.append(term.effect)


def _absorption(
    predictor: Predictor, term: Term, squares: LeastSquares, centre: Sample, score: np.ndarray
) -> Absorption | None:
    """That by the predictor's last term, if it is a path of the same parts."""
    path = predictor.terms[-1]
    if not isinstance(path, PathTerm) or path is term or (path.free != term.free).any():
        return None
    block, times = squares.design.pooled[term.position], squares.design.pooled[-1]
    weights = times.T @ squares.weights
    cross = times.T @ scipy.sparse.diags_array(squares.weights) @ block
    # A time without rows leaves the column open. It takes that of the unit's nearest with some.
    shapes = (scipy.sparse.diags_array(1 / np.maximum(weights, 1e-300)) @ cross).tocsr()
    shapes = shapes[path.times.nearest(weights > 0)]
    share = shapes.power(2).T @ weights / np.maximum(block.power(2).T @ squares.weights, 1e-300)
    components = Components(path, shapes)
    at = path.law.constrain(components.of(centre), components.precision(centre) ** -0.5)
    own_score = (shapes.T @ (times.T @ score))[:, term.free]
    return Absorption(components, np.minimum(share, 1), own_score, np.asarray(at))


@dataclass(frozen=True, eq=False)
class ConditionalEffects(Transform):
    """Each level's effects, whitened by their approximate posterior given all earlier variables.

    So they are centred where a level has much information and non-centred where it has little, part
    by part (Papaspiliopoulos, Roberts and Sköld, 2007).
    """

    levels: LevelLikelihoods

    @property
    def parents(self) -> tuple[str, ...]:
        return *self.levels.term.prior().parents, *self.levels.parents

    @property
    def shape(self) -> tuple[int, int]:
        """That of ``z``, with a row for each level."""
        return self.levels.term.n_levels, self.levels.structure.width

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def blocks(self) -> np.ndarray:
        term = self.levels.term
        return self.levels.structure.blocks(term.n_levels, np.flatnonzero(term.free))

    def gaussian(self, information: Array, linear: Array, given: Given) -> GaussianMap:
        """The prior times the levels' approximate likelihoods, ``exp(linearᵀx − ½ xᵀ I x)``."""
        levels, term = self.levels, self.levels.term
        return levels.structure.conditional(information, linear, term.restricted(given[term.scale]))

    def _before_skew(self, given: Given) -> tuple[GaussianMap, Array, Array | float]:
        """The Gaussian; and the ``centre`` and the ``blur`` that `Separation.skew` takes."""
        levels, centre = self.levels, self.levels.centre(given)
        information, score = levels.about_centre(given)
        linear = score + levels.structure.times(information, centre)
        blur: Array | float = 0.0
        if levels.separation:
            if levels.absorption:
                centre = centre + levels.absorption.at
                precision = levels.absorption.components.precision(given)
                blur = levels.separation.path_variance(precision**-1)
            information, linear = levels.separation.with_sites(information, linear, centre)
        return self.gaussian(information, linear, given), centre, blur

    def with_sites(self, values: Sample) -> "ConditionalEffects":
        """With those that suit the edges of separated cells, at these values of the parents."""
        levels, separation = self.levels, self.levels.separation
        if not separation or not isinstance(levels.structure, Dense):
            return self
        if levels.term.n_levels < _FEWEST_FOR_SITES:
            return self

        def moments(z: Traced) -> list[Array | float]:
            given = {name: z.tape.constant(values[name]) for name in self.parents}
            gaussian, centre, blur = self._before_skew(given)
            assert gaussian.root
            mean = contrasts(gaussian.forward(z) - centre, separation.presence)
            return [mean, gaussian.root(separation.axes), blur]

        mean, root, blur = record(moments, self.shape)(np.zeros(self.shape))
        width = np.sqrt(separation.width**2 + blur)
        sites = Sites.of(mean, root.mT @ root, separation.distance, width)
        return replace(self, levels=replace(levels, separation=replace(separation, sites=sites)))

    def _maps(self, given: Given) -> tuple[GaussianMap, Skew | UnitSkew | None]:
        levels, (gaussian, centre, blur) = self.levels, self._before_skew(given)
        if not levels.separation:
            return gaussian, None
        mean, scale = gaussian.forward(np.zeros(self.shape)), levels.term.scales(given)
        return gaussian, levels.separation.skew(mean, centre, scale, blur, gaussian)

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        gaussian, skew = self._maps(given)
        value = gaussian.forward(z.reshape(self.shape))
        value, log_slopes = skew.forward(value) if skew else (value, 0.0)
        return traced(self.levels.term.whole(value)), z.tape.constant(gaussian.log_det + log_slopes)

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        gaussian, skew = self._maps(given)
        effects = self.levels.term.restricted(skew.inverse(value) if skew else value)
        return traced(gaussian.inverse(effects)).reshape(-1)
