"""A Gaussian whose precision is block tridiagonal. See "Paths" in docs/internals.md.

Cyclic reduction (Golub and Van Loan, 2013, section 4.5) takes every other level given its two
neighbours. What is left is block tridiagonal again, and half as long. That is a Cholesky factor in
another order of the levels, whose cost is linear in their number, in few steps on long arrays.
"""

from pymc_zerocens.model.values import Array
from pymc_zerocens.reparameterisation.precisions import GaussianMap
from pymc_zerocens.tape.functions import cholesky, log_det, solve
from pymc_zerocens.tape.traced import Traced


def tridiagonal_gaussian(diagonal: Traced, below: Traced, linear: Traced) -> GaussianMap:
    """The density is proportional to ``exp(linearᵀx − ½ xᵀ P x)``.

    ``diagonal`` (n, …, d, d) has ``P[i, i]``, and ``below`` (n − 1, …, d, d) has ``P[i + 1, i]``.
    ``linear``, and the arrays that the map takes and gives, have the shape (n, …, d, 1).
    """
    R, n_odd, n_inner = cholesky(diagonal[::2]), diagonal.shape[0] // 2, below.shape[0] // 2
    centre = solve(R, linear[::2])
    # Given the odd levels, Rᵀ x = centre + z − after · (the next) − before · (the last).
    after, before = solve(R[:n_odd], below[::2].mT), solve(R[1:], below[1::2])
    odd = GaussianMap(lambda z: z, lambda x: x, 0.0)
    if n_odd:
        precision, pull = diagonal[1::2].copy(), linear[1::2].copy()
        for neighbours, at, own in (after, slice(n_odd), 0), (before, slice(n_inner), 1):
            _subtract(pull[at], neighbours.mT, centre[own:][at])
            for j in range(R.shape[-1]):  # only the lower triangle is read
                _subtract(
                    precision[at][..., j:, j, None],
                    neighbours.mT[..., j:, :],
                    neighbours[..., j, None],
                )
        coupling = R.tape.zeros((n_odd - 1, *R.shape[1:]))
        _subtract(coupling, after[1:].mT, before[: n_odd - 1])
        odd = tridiagonal_gaussian(precision, coupling, pull)

    def shift(neighbours: Array) -> Traced:
        total = centre.copy()
        _subtract(total[:n_odd], after, neighbours)
        _subtract(total[1:], before, neighbours[:n_inner])
        return total

    def forward(z: Array) -> Traced:
        rest = odd.forward(z[1::2])
        return _interleave(solve(R, shift(rest).add(z[::2]), transposed=True), rest)

    def inverse(x: Array) -> Traced:
        return _interleave(R.mT @ x[::2] - shift(x[1::2]), odd.inverse(x[1::2]))

    return GaussianMap(forward, inverse, odd.log_det - log_det(R))


def _subtract(total: Traced, a: Traced, b: Array) -> None:
    """``total −= a @ b``, with no array in between."""
    total[..., None, :].add(a[..., None], b[..., None, :, :], -1.0)


def _interleave(even: Traced, odd: Array) -> Traced:
    both = even.tape.zeros((even.shape[0] + odd.shape[0], *even.shape[1:]))
    both[::2].add(even)
    both[1::2].add(odd)
    return both
