"""The regression's posterior for nutpie, straight from the compiled kernel."""

from typing import Any

import numba
import numpy as np
import scipy.linalg
import scipy.sparse
import xarray as xr

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.density import Rows, outward_normals
from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.layout import INTERCEPT
from pymc_zerocens.kernels.posterior import Sparse, Terms, compile_posterior
from pymc_zerocens.model.pymc_model import GroupNames, Inputs, coords_of, spread_of
from pymc_zerocens.model.variables import unpack, zero_sum_sd
from pymc_zerocens.simplex import helmert, to_coordinates, to_parts


def _sparse(matrix: Any) -> Sparse:
    rows = scipy.sparse.csr_array(matrix)
    rows.eliminate_zeros()
    return Sparse(rows.indptr.astype(int), rows.indices.astype(int), rows.data.astype(float))


class CompiledPosterior:
    """The same density, in the same variables, as `model.make_model` gives to a sampler."""

    def __init__(self, data: Data, rule: Rule, inputs: Inputs) -> None:
        self._data, self._inputs = data, inputs
        priors, groups, coef = inputs.priors, inputs.scaling.groups, inputs.scaling.coef
        (p, D), H = coef.centre.shape, helmert(len(data.parts))
        rows, covariance = Rows.of(data.shares, inputs.alpha, rule), inputs.scaling.covariance
        ends = np.cumsum([p, *(len(own.pull) for own in groups)])
        links = [scipy.sparse.csr_array((p, ends[-1]))]
        for own in groups:
            starts = np.arange(len(own.links) + 1) * own.links.shape[1]
            entries = own.link_weights.flatten(), own.links.flatten(), starts
            links.append(scipy.sparse.csr_array(entries, shape=(len(own.links), ends[-1])))
        shared_mean = data.layout.names == [INTERCEPT] and not groups
        terms = Terms(
            density=rule.density_kernel.address,
            y=rows.y,
            is_zero=rows.is_zero,
            normals=outward_normals(D),
            design=_sparse(np.ones((1, 1)) if shared_mean else data.design.sparse()),
            to_parts=to_parts(np.eye(D - 1), inputs.alpha, H).T,
            to_coordinates=to_coordinates(np.eye(D), inputs.alpha, H),
            rows=float(covariance.rows),
            df=float(priors.df),
            chol_centre=covariance.centre,
            white_root=scipy.linalg.solve_triangular(covariance.centre, priors.root, lower=True),
            centre=to_coordinates(coef.centre, inputs.alpha, H),
            basis=coef.basis,
            weights=coef.weights,
            prior_basis=priors.mixing @ coef.basis,
            prior_offset=priors.mixing @ coef.centre - priors.coef_mean,
            prior_scale=priors.coef_scale,
            group_scale=priors.group_scale,
            ends=ends,
            information=np.vstack([np.zeros((p, D - 1, D - 1)), *(g.information for g in groups)]),
            pull=np.vstack([np.zeros((p, D - 1)), *(own.pull for own in groups)]),
            links=_sparse(scipy.sparse.vstack(links)),
        )
        # One layout for every array means one compiled version.
        self._terms = Terms._make(
            np.array(a, order="C") if type(a) is np.ndarray else a for a in terms
        )
        self._kernel = compile_posterior(numba.typeof(self._terms))
        self._sizes = [D * (D - 1) // 2, *[D] * len(groups), *np.diff([0, *ends]) * (D - 1)]
        self.n_dim = int(sum(self._sizes))

    def logp(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-density up to a constant, and its gradient."""
        return self._kernel(self._terms, point, True)[:2]

    def natural(self, point: np.ndarray) -> np.ndarray:
        """The point with the change of variables undone."""
        return self._kernel(self._terms, point, False)[2]

    def label(self, natural: np.ndarray) -> xr.Dataset:
        """The model's variables, from draws of shape (chain, draw, n_dim)."""
        alpha, H = self._inputs.alpha, helmert(len(self._data.parts))
        names = [GroupNames.of(term) for term in self._data.layout.pooled_terms]
        chol, *rest = np.split(natural, np.cumsum(self._sizes[:-1]), axis=-1)
        scales = rest[: len(names)]
        coef, *effects = (
            to_parts(rows.reshape(*rows.shape[:2], -1, len(H)), alpha, H)
            for rows in rest[len(names) :]
        )
        coef += self._inputs.scaling.coef.centre.mean(axis=1, keepdims=True)
        sd, cov = spread_of(unpack(chol, len(H)), alpha, H)
        variables = {
            "coef": (("term", "part"), coef),
            "chol": (("chol_entry",), chol.copy()),
            "sd": (("part",), sd),
            "cov": (("part", "other_part"), cov),
        }
        for name, scale, effect in zip(names, scales, effects):
            variables[name.effect] = (name.dim, "part"), effect
            variables[name.scale] = ("part",), scale.copy()
            variables[name.sd] = ("part",), zero_sum_sd(scale)
        coords = {dim: list(range(n)) for dim, n in zip(("chain", "draw"), natural.shape)}
        coords |= {dim: list(at) for dim, at in coords_of(self._data).items() if dim != "obs"}
        labelled = {name: (("chain", "draw", *dims), x) for name, (dims, x) in variables.items()}
        return xr.Dataset(labelled, coords)
