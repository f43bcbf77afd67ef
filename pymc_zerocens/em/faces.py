"""Face values for the zeros under options, which serve for a start and to scale the weak prior."""

import numpy as np

from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.em.piece import Piece
from pymc_zerocens.simplex import helmert, latent_shares

# An absent part's face value is at most this far below its usual size, in logs.
_ABSENT_DEPTH = 3.0
# A part that is unavailable in some rows varies at least as one row does that is this far off.
_LEAST_LOG_SD = 0.5


def has_size(piece: Piece) -> np.ndarray:
    """A cell that is seen has one. So has, roughly, one that a total or a limit may have hidden."""
    may_be_hidden = np.asarray(piece.points.threshold) > 0
    if piece.available is not None:
        may_be_hidden = may_be_hidden & piece.available
    return np.asarray(~piece.points.is_zero | may_be_hidden)


def sizes(piece: Piece, alpha: float) -> np.ndarray:
    """Shares under the power, as large as they would be if every part were available."""
    u = np.where(has_size(piece), latent_shares(piece.points.y, alpha), 0.0)
    return u if (rho := piece.rho) is None else u * rho[:, None]


def face_values(piece: Piece, alpha: float, usual: np.ndarray, absent: bool) -> np.ndarray:
    """The rows' coordinates, where an unavailable part has its ``usual`` size.

    Under a small power, a zero that is taken to be ``absent`` has nearly that size too.
    """
    u, is_sized, least = sizes(piece, alpha), has_size(piece), 1 - _ABSENT_DEPTH * alpha
    n_sized = np.sum(is_sized, axis=1, keepdims=True)
    shift = (is_sized @ usual - u.sum(axis=1))[:, None] / np.maximum(n_sized, 1)
    faces = u + shift
    if absent and least > 0:
        faces = np.where(piece.points.is_zero, np.maximum(faces, least * usual), faces)
    if piece.available is not None:
        faces = np.where(piece.available, faces, usual)
    return Full.coordinates(faces, alpha)


def unseen_scatter(unavailable: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """What the face values of unavailable parts lack, from their shares of the rows."""
    H = helmert(len(usual))
    return H * unavailable * (_LEAST_LOG_SD * len(usual) * usual) ** 2 @ H.T
