"""The variance that the sandwich misses where a few clusters carry a coefficient.

A fit absorbs part of each cluster's score, and all of it for a level that one cluster holds. Bell
and McCaffrey (2002) scale the residuals up under a working model, which fails where none is left.
Here the expected loss under such a model is added instead. In it, a cluster's rows have one
correlation, which all clusters tell of. So the fewer clusters an answer rests on, the more it
borrows the variance of the others. See "Surveys" in docs/internals.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pymc_zerocens.design.survey import Survey
from pymc_zerocens.matrices import NULL, root_and_whitener
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.sampling.target import Target

# The clusters of the highest leverage are corrected: as many as fit in an array of this size.
_MOST_CELLS = 2**23


@dataclass(frozen=True)
class Loss:
    """For the coefficients of one linear predictor, which lie at ``place`` in the vector.

    With ``H`` their curvature, the sandwich loses ``whole H wholeᵀ``. Averaging over draws gives
    back what the sampled likelihood expects to be lost, and leaves ``beyond H beyondᵀ``.
    """

    place: slice
    whole: np.ndarray
    beyond: np.ndarray

    def restore(self, B: np.ndarray, H: np.ndarray, at: np.ndarray) -> np.ndarray:
        """``B`` and ``H`` are for the variables ``at``. A few draws may give back too little."""
        here = np.flatnonzero((self.place.start <= at) & (at < self.place.stop))
        block, inside = np.ix_(here, here), np.ix_(*[at[here] - self.place.start] * 2)
        curvature, B = matrix_power(H[block], 1), B.copy()
        whole, beyond = (M[inside] @ curvature @ M[inside].T for M in (self.whole, self.beyond))
        B[block] += beyond
        B[block] += matrix_power(whole - B[block], 1)
        return B


def losses(
    target: Target, centre: np.ndarray, full: np.ndarray, effective: np.ndarray
) -> list[Loss]:
    """``full`` and ``effective`` are the rows' weights, on one scale."""
    likelihood, composed = target.likelihood, target.composed
    spec, survey = likelihood.spec, likelihood.spec.data.survey
    if not survey or survey.clusters is None:
        return []
    (values,), found = composed.values(centre[None]), []
    curvature = Curvature(likelihood, [values])
    for predictor in (x for x in spec.predictors.values() if x.columns):
        scores = (curvature.score(predictor.role) / likelihood.weights[:, None])[likelihood.places]
        place = composed.places[predictor.coef]
        moved = centre + np.eye(place.stop - place.start, len(centre), place.start) * 1e-3
        jacobian = np.array(
            [x[predictor.coef] - values[predictor.coef] for x in composed.values(moved)]
        )
        design = _Working(survey, predictor.design(spec.data.designs).matrix, full, effective)
        maps = design.maps(scores, jacobian.reshape(len(moved), len(predictor.columns), -1))
        found.append(Loss(place, *maps))
    return found


class _Working:
    """Weighted least squares on the common columns, in a basis where ``XᵀWX`` is the identity.

    Cluster c has the information ``A_c``, and a score of the variance ``U_c``. With a tilde for
    `Survey.deviations` and ``U = Σ U_c``, the sandwich is expected to fall short of ``U`` by::

        Σ_c (Ã_c Ũ_c + Ũ_c Ã_c − Ã_c U Ã_c)

    Arrays with a first axis of two have that for independent rows, and for a shared cluster effect.
    """

    def __init__(
        self, survey: Survey, X: np.ndarray, full: np.ndarray, effective: np.ndarray
    ) -> None:
        self.survey, self.weights, rows = survey, full, np.arange(len(full))
        self.members = csr_array((full, (survey.units, rows)))
        X = np.c_[X, np.ones(len(X))]  # the spread's constant is in the covariance
        self.root, whiten = root_and_whitener(X.T * full @ X)
        X = X @ whiten
        size, sums = X.shape[1], self.members @ X
        leverages = self.members @ np.sum(X**2, axis=1)
        chosen = np.argsort(-leverages)[: max(_MOST_CELLS // size**2, 2)]
        pieces = np.zeros((3, len(chosen), size, size))
        for k, cluster in enumerate(chosen):
            at = self.members.indices[slice(*self.members.indptr[cluster : cluster + 2])]
            weighted = X[at].T * full[at]
            pieces[:, k] = weighted @ X[at], weighted @ weighted.T, np.outer(*[sums[cluster]] * 2)
        some = survey.take(np.flatnonzero(np.isin(survey.units, chosen)))
        flat = pieces[:, chosen.argsort()].reshape(3, len(chosen), -1)
        A, *each = (some.deviations(x).reshape(-1, size, size) for x in flat)
        self.variances = np.array([X.T * full**2 @ X, sums.T @ sums])
        crossed = np.array([np.sum(A @ U, axis=0) for U in each])
        absorbed = np.array([np.sum(A @ U @ A, axis=0) for U in self.variances])
        self.lost = crossed + crossed.mT - absorbed
        self.given_back = np.sum(A @ np.linalg.inv(X.T * effective @ X) @ A, axis=0)
        self.constant = full @ X

    def correlations(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those within clusters, along canonical axes over the parts, by the method of moments.

        Then the matrices that take scores to those axes, and back.
        """
        root, whiten = root_and_whitener(scores.T * self.weights @ scores / self.weights.sum())
        observed, axes = np.linalg.eigh(self.survey.variance(self.members @ scores @ whiten))
        apart, together = (self.variances - self.lost) @ self.constant @ self.constant
        shares = (observed - apart) / max(together - apart, NULL * self.weights.sum() ** 2)
        return np.clip(shares, 0, 1), whiten @ axes, axes.T @ root

    def maps(self, scores: np.ndarray, jacobian: np.ndarray) -> list[np.ndarray]:
        """`Loss.whole` and `Loss.beyond`. ``jacobian`` is (coordinates, columns, parts)."""
        shares, onto, back = self.correlations(scores)
        lost = self.lost[0] + shares[:, None, None] * (self.lost[1] - self.lost[0])
        white = self.root[:, :-1] @ jacobian
        # The scores of the white coefficients that give each coordinate a score of 1.
        units = np.linalg.pinv(white.reshape(len(white), -1)).T.reshape(white.shape) @ onto
        return [
            np.einsum("iak,kab,jbk->ij", white @ back.T, matrix_power(x, 0.5), units, optimize=True)
            for x in (lost, lost - self.given_back)
        ]


def matrix_power(matrices: np.ndarray, power: float, least: float = 0.0) -> np.ndarray:
    """That of symmetric matrices, whose eigenvalues are first raised to ``least``."""
    values, axes = np.linalg.eigh(matrices)
    return np.asarray(axes * np.maximum(values, least)[..., None, :] ** power @ axes.mT)
