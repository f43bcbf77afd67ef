"""The part of the log-density that depends on the data alone. The kernels add the rest."""

from typing import Any

from pymc_zerocens.censoring.rule import Rule


def data_terms(x: Any, alpha: Any, rule: Rule, coordinates: Any, xp: Any) -> tuple[Any, Any]:
    """The coordinates of valid shares, and the term of ``logp`` free of ``μ`` and ``Σ``.

    ``xp`` is NumPy or PyTensor. ``alpha`` is a number, or has the shape of ``x`` without its parts.
    """
    ones = xp.ones(x.shape[-1:], dtype="float64")
    n_parts = ones.sum()
    k = xp.equal(x, 0) @ ones
    if isinstance(alpha, float) and alpha == 1:
        y, log_jacobian = coordinates(x, alpha), 0.0
    else:
        power = alpha if isinstance(alpha, float) else alpha[..., None]
        logs = xp.log(xp.where(x > 0, x, 1.0))
        u = xp.where(x > 0, xp.exp(power * logs), 0.0)
        size = u @ ones
        y = coordinates(u / size[..., None], power)
        log_jacobian = (alpha - 1) * (logs @ ones) - (n_parts - k) * xp.log(size)
    of_zeros = xp.where(k > 0, rule.constant(y, k, n_parts, alpha, xp), 0.0)
    return y, (n_parts - 0.5) * xp.log(n_parts) + log_jacobian + of_zeros
