"""The data's log-likelihood on a tape, by a call of the density's kernel for each piece."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.forms import Call, Full
from pymc_zerocens.censoring.mixture import Mixture, mixture_call
from pymc_zerocens.censoring.points import CellPoints, Points
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.formula.design import distinct_rows
from pymc_zerocens.model.link import RowParameters
from pymc_zerocens.model.pieces import pieces_of
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Array, Sample, Values, traced
from pymc_zerocens.model.weighting import effective_weights
from pymc_zerocens.tape.functions import call, concatenate, fork, log_softmax, log_sum_exp
from pymc_zerocens.tape.traced import Tape, Traced

# A kernel's, by name. What the model lacks is None.
Inputs = Mapping[str, Array | None]


@dataclass(frozen=True)
class _Memory:
    """A kernel's outputs. Constants are not cleared between replays, and each chain has its own."""

    tape: Tape
    is_warm: bool
    _kept: dict[tuple[int, ...], Traced] = field(default_factory=dict)

    def zeros(self, shape: tuple[int, ...]) -> Traced:
        return self.tape.zeros(shape, "C")

    def kept(self, shape: tuple[int, ...]) -> Traced:
        """A second call goes on from where the first ended."""
        shape = shape if self.is_warm else (0,)
        if shape not in self._kept:
            self._kept[shape] = self.tape.constant(np.zeros(int(np.prod(shape))))
        return self._kept[shape]


@dataclass(frozen=True)
class Likelihood:
    """Equal rows are held once, with their summed weight. ``places`` finds each row among them."""

    spec: Specification
    designs: Designs
    points: Points
    weights: np.ndarray
    places: np.ndarray
    is_warm: bool = field(default=True, kw_only=True)

    @classmethod
    def of(cls, spec: Specification) -> "Likelihood":
        data = spec.data
        first, places = distinct_rows(np.hstack([data.observed.keys(), data.designs.keys()]))
        points = spec.points(data.observed.take(first))
        weights = np.bincount(places, effective_weights(spec)).astype(float)
        return cls(spec, data.designs.take(first), points, weights, places)

    def weighted(self, weights: np.ndarray) -> "Likelihood":
        return replace(self, weights=weights)

    def cold(self) -> "Likelihood":
        """Each call settles its sites afresh, as small finite differences need.

        From a warm start they stop early, with an error that depends on the call before.
        """
        return replace(self, is_warm=False)

    def __call__(self, values: Values) -> tuple[Traced, Traced]:
        """The weighted sum, up to a constant, and each row's term. Only the sum has a gradient."""
        designs = self.designs.take([0]) if self.designs.are_equal() else self.designs
        for role in "hurdle", "membership":  # without predictors, one row of these serves all
            if (design := getattr(designs, role)) and not np.ptp(design.keys(), axis=0).any():
                designs = replace(designs, **{role: design.take([0])})
        return self.given(self.spec.link.predictors(values, designs, self.spec.coordinates), values)

    def given(self, predictors: Values, values: Values) -> tuple[Traced, Traced]:
        """The same from the linear predictors, of which the mean's is in coordinates."""
        spec = self.spec
        components = spec.components(predictors, values, self.designs.available, spec.coordinates)
        log_chances = log_softmax(predictors["membership"]) if spec.mixture else None
        return _weighted_sum(
            self.points, components, values.get("nu"), log_chances, self.weights, self.is_warm
        )

    def mixture(self, values: Sample) -> Mixture:
        """The rows' distribution, in a model with latent classes."""
        latent = self.spec.latent(values, self.designs)
        assert isinstance(latent, Mixture)
        return latent

    def responsibilities(self, values: Sample) -> np.ndarray:
        """Each row's chance of each class, given its shares."""
        return self.mixture(values).responsibilities(self.points)


def sum_on_tape(
    points: Points, rows: RowParameters, cov: Form, nu: Array | None, weights: np.ndarray,
    is_warm: bool,
) -> Traced:  # fmt: skip
    """The weighted sum without classes, for EM, which runs before the priors have numbers."""
    return _weighted_sum(points, [(rows, cov)], nu, None, weights, is_warm)[0]


def _weighted_sum(
    points: Points, components: Sequence[tuple[RowParameters, Form]], nu: Array | None,
    log_chances: Array | None, weights: np.ndarray, is_warm: bool,
) -> tuple[Traced, Traced]:  # fmt: skip
    """With each row's term. ``components`` are by class, and the pieces of the rows are forked."""
    tape, form = traced(components[0][0].mean).tape, type(components[0][1])
    shared = {"nu": None if nu is None else nu.reshape(1)}

    def of_piece(rows: slice) -> tuple[Traced, Traced]:
        def taken(x: Array | None) -> Array | None:
            return x if x is None or x.shape[0] == 1 else x[rows]

        each = [
            {name: taken(x) for name, x in by_row._asdict().items()} | vars(cov) | shared
            for by_row, cov in components
        ]
        piece = _RowPiece(points.take(rows), form, weights[rows], is_warm)
        if (chances := taken(log_chances)) is None:
            return piece.run(each[0], piece.weights, _Memory(tape, is_warm))
        is_fused = form is Full and not isinstance(points, CellPoints)
        return (piece.mix if is_fused else piece.mix_in_two_passes)(each, traced(chances))

    totals, terms = zip(*fork(tape, of_piece, pieces_of(points, len(components))))
    return sum(totals[1:], totals[0]), concatenate(terms) if len(terms) > 1 else terms[0]


@dataclass(frozen=True)
class _RowPiece:
    """Some rows. Each method gives their weighted sum, and each row's term."""

    points: Points
    form: type[Form]
    weights: np.ndarray
    is_warm: bool

    def run(
        self, inputs: Inputs, weights: Array, memory: _Memory, only_gradient: bool = False
    ) -> tuple[Traced, Traced]:
        """In one class. The sum may be 0, with only its gradient."""
        laid_out = _lay_out(self.points, self.form, inputs, weights, memory)
        return _on_tape(*laid_out, self.weights * (not only_gradient))

    def mix(self, each: Sequence[Inputs], log_chances: Traced) -> tuple[Traced, Traced]:
        tape = log_chances.tape
        inputs = {name: _stacked(tape, [x[name] for x in each]) for name in each[0]}
        inputs["log_chances"] = tape.zeros((len(each), len(self.weights)), "C").add(log_chances.T)
        laid_out = mixture_call(self.points, inputs, self.weights, _Memory(tape, self.is_warm))
        return _on_tape(laid_out, inputs, self.weights)

    def mix_in_two_passes(
        self, each: Sequence[Inputs], log_chances: Traced
    ) -> tuple[Traced, Traced]:
        """The gradient of ``log Σₖ πₖ pₖ`` is that of each ``log πₖ pₖ``, weighted by the chance
        of class k given the row. The first pass finds those chances, and the second the gradients.
        """
        tape, is_warm = log_chances.tape, self.is_warm
        runs = [partial(self.run, inputs, memory=_Memory(tape, is_warm)) for inputs in each]
        joint = [run(self.weights)[1] + log_chances[:, k] for k, run in enumerate(runs)]
        logp = log_sum_exp(joint)
        total = logp @ self.weights
        for run, log_joint in zip(runs, joint):
            total = total + run(np.exp(log_joint - logp) * self.weights, only_gradient=True)[0]
        return total, logp


def _lay_out(
    points: Points, form: type[Form], inputs: Inputs, weights: Array, memory: _Memory
) -> tuple[Call, Inputs]:
    """The call, and the inputs as it reads them."""
    at = {name: None if x is None else _ordered(x) for name, x in inputs.items()}
    mean, psi, spread, nu = (at[name] for name in ("mean", "psi", "spread", "nu"))
    cov = form(*(at[x.name] for x in fields(form)))
    assert mean is not None
    return cov.call(points, mean, psi, spread, nu, weights, memory), at


def _on_tape(laid_out: Call, inputs: Inputs, weights: np.ndarray) -> tuple[Traced, Traced]:
    gradients = laid_out.gradients.items()
    pairs = [(x, slope) for name, slope in gradients if isinstance(x := inputs[name], Traced)]
    logp = laid_out.logp.reshape(-1)
    if laid_out.earlier:
        call(*laid_out.earlier, logp, 0 * weights, [])
    return call(laid_out.kernel, laid_out.arguments, logp, weights, pairs), logp


def _stacked(tape: Tape, arrays: list[Array | None]) -> Traced | None:
    if arrays[0] is None:
        return None
    stack = tape.zeros((len(arrays), *arrays[0].shape), "C")
    for k, array in enumerate(arrays):
        assert array is not None
        stack[k].add(array)
    return stack


def _ordered(x: Array) -> Array:
    if isinstance(x, Traced):
        return x if x.view.flags.c_contiguous else x.copy("C")
    return np.ascontiguousarray(x, dtype=float)
