"""Posterior draws as arrays, and the distributions that they give to rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Sample
from pymc_zerocens.progress import progress
from pymc_zerocens.tables.validation import check_count

# The attribute of draws that come from the Laplace approximation: its error, in posterior sds.
LAPLACE_ERROR = "laplace_error"
# Arrays of so many cells stay in the cache, and reuse their memory. Whole ones of two million rows
# took twice as long a row.
_CHUNK_CELLS = 2**16


def row_chunks(n_rows: int, n_parts: int) -> list[slice]:
    """The pieces in which a long table is worked through."""
    step = _CHUNK_CELLS // n_parts
    return [slice(start, start + step) for start in range(0, n_rows, step)]


@dataclass(frozen=True)
class Draw:
    """One draw of the model's variables."""

    spec: Specification
    values: Sample

    def latent(self, designs: Designs, rng: np.random.Generator | None = None) -> Latent | Mixture:
        """The distribution of these rows. A new group's effects are drawn with ``rng``."""
        effects = {
            term.effect: term.effects_for(self.values, predictor.design(designs), rng)
            for predictor in self.spec.predictors.values()
            for term in predictor.terms
        }
        return self.spec.latent({**self.values, **effects}, designs)


@dataclass(frozen=True)
class Posterior:
    """Draws to walk through one at a time, so that memory does not grow with their number."""

    dataset: xr.Dataset
    spec: Specification
    progressbar: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.dataset.sizes["chain"], self.dataset.sizes["draw"]

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {dim: self.dataset[dim].to_numpy() for dim in ("chain", "draw")}

    @property
    def is_approximate(self) -> bool:
        return LAPLACE_ERROR in self.dataset.attrs

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def thin(self, draws: int | None) -> "Posterior":
        """At most this many draws of each chain, evenly spaced."""
        if draws is None or check_count(draws, "draws") >= self.shape[1]:
            return self
        kept = np.arange(draws) * self.shape[1] // draws
        return replace(self, dataset=self.dataset.isel(draw=kept))

    def take(self, draws: np.ndarray) -> "Posterior":
        """These draws as one chain. They are counted as `walk` meets them."""
        chain, draw = (xr.Variable("taken", at) for at in np.unravel_index(draws, self.shape))
        taken = self.dataset.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"])
        return replace(self, dataset=taken.rename(taken="draw").expand_dims("chain"))

    def aligned(self) -> "Posterior":
        """With each draw's loadings rotated towards the first's, which changes no distribution.

        Like draws then turn the same normals into like residuals (orthogonal Procrustes).
        """
        if "loadings" not in self.dataset:
            return self
        loadings = self.dataset["loadings"].to_numpy()
        left, _, right = np.linalg.svd(loadings.mT @ loadings[0, 0])
        rotated = self.dataset["loadings"].copy(data=loadings @ left @ right)
        return replace(self, dataset=self.dataset.assign(loadings=rotated))

    def centre(self) -> Draw:
        """The mean of the draws. Its levels that were not seen take their means too."""
        values = {str(name): x.to_numpy().mean(axis=(0, 1)) for name, x in self.dataset.items()}
        return Draw(self.spec, values | {x.scale: 1e-9 * values[x.scale] for x in self.spec.terms})

    def replicates(self, rng: np.random.Generator, dtype: type = float) -> Iterator[np.ndarray]:
        """The shares shown by a table like the fitted one, from each draw. ``bool`` marks them."""
        data = self.spec.data
        cuts = row_chunks(*data.observed.shape)
        chunks = [(data.designs.take(rows), data.observed.take(rows)) for rows in cuts]
        for one in self.walk("Replicating"):
            pieces = (seen.replicate(one.latent(rows).draw(rng), rng) for rows, seen in chunks)
            yield np.vstack([piece.shown_shares.astype(dtype) for piece in pieces])

    def walk(self, label: str = "") -> Iterator[Draw]:
        """Each draw, chain by chain. Only a walk with a ``label`` shows its progress."""
        arrays = {str(name): x.to_numpy() for name, x in self.dataset.items()}
        with progress(label, len(self), self.progressbar and bool(label)) as advance:
            for at in np.ndindex(self.shape):
                yield Draw(self.spec, {name: x[at] for name, x in arrays.items()})
                advance(1)
