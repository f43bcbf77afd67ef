"""The completed table: values for the cells under a limit and for blanks, or shares for counts."""

from collections.abc import Iterator

import numpy as np

from pymc_zerocens.answers.new_levels import marginal_latents
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.prediction import warn_outside
from pymc_zerocens.censoring.availability import check_available
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.censoring.points import CellPoints, Points
from pymc_zerocens.censoring.sampled.cells import sample_cells
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.design.recorded import read_observed
from pymc_zerocens.tables.validation import Labels, check_count, check_size

# A single table averages over as many posterior draws as give this many cells, within these bounds.
# With 12, the draws' noise adds a twelfth of the posterior's variance to the residual's.
_CELLS, _FEWEST_DRAWS, _MOST_DRAWS = 2**17, 12, 200
# Each drawn row is chosen from so many proposals, by their exact weights.
_PROPOSALS = 32
_PREDICTIVE_POINTS = 256


def impute(
    posterior: Posterior, new: object, n_tables: int | None, rng: np.random.Generator
) -> np.ndarray:
    """Of shape (row, part), or with ``n_tables`` (table, row, part)."""
    spec, data = posterior.spec, posterior.spec.data
    observed, designs = data.observed, data.designs
    if new is not None:
        table = data.read_new(new)
        observed = read_observed(data, new, table.select_dtypes("category"))
        designs = data.designs_of(table)
        warn_outside(data, [table])
        if designs.available is not None:
            check_available(observed.is_seen, designs.available, Labels(table.index, data.parts))
    if n_tables is not None:
        check_size(check_count(n_tables, "draws") * observed.cells.size, "Ask for fewer draws=.")
    rows = np.flatnonzero(~observed.is_exact)
    sizes = np.zeros((n_tables or 1, *observed.shape))
    if len(rows):
        points, designs = spec.points(observed.take(rows)), designs.take(rows)
        assert isinstance(points, CellPoints)
        if n_tables is None:
            sizes[0, rows] = _typical(posterior, designs, points, rng)
        else:
            draws = rng.permutation(max(len(posterior), n_tables))[:n_tables] % len(posterior)
            for k, draw in enumerate(draws):
                sizes[k, rows] = _drawn(posterior.take(draw[None]), designs, points, rng)
    usual = data.observed.usual_total
    tables = np.array([observed.completed(x, usual) for x in sizes])
    return tables[0] if n_tables is None else tables


def by_class(latent: Latent | Mixture, points: Points) -> Iterator[tuple[Latent, np.ndarray]]:
    """Each class, with its chance given each row."""
    if isinstance(latent, Mixture):
        yield from zip(latent.classes, latent.responsibilities(points).T)
    else:
        yield latent, np.ones(len(points.y))


def _typical(
    posterior: Posterior, designs: Designs, points: CellPoints, rng: np.random.Generator
) -> np.ndarray:
    """Each open cell's amount, where the seen ones sum to 1, or its Poisson rate.

    A rate is its posterior mean. An amount is its geometric mean if positive, which is best for
    log-ratios, times the chance of that. A row with nothing seen has its expected shares.
    """
    n_draws = int(np.clip(_CELLS // points.is_zero.size, _FEWEST_DRAWS, _MOST_DRAWS))
    some = posterior.take(np.linspace(0, len(posterior) - 1, n_draws).round().astype(int))
    power = 1 / posterior.spec.alpha
    chances, sums, n_seen = *np.zeros((2, *points.is_zero.shape)), np.zeros((len(points.y), 1))
    for turn, (rows, mixture) in enumerate(marginal_latents(some, designs, rng, "Imputing")):
        batch, n_seen[rows] = points.take(rows), n_seen[rows] + 1
        for latent, weights in by_class(mixture, batch):
            for at in batch.open_chunks():
                found = latent.take(at).marginals(batch.take(at))
                chance = found.by_cell(found.chance) * weights[at, None]
                means = found.mean_if_positive(power if points.are_counts else 0.0)
                chances[rows[at]] += chance
                sums[rows[at]] += chance * found.by_cell(means)
        if len(empty := np.flatnonzero(batch.n_open < 0)):
            sums[rows[empty]] += mixture.take(empty).average(_PREDICTIVE_POINTS, turn)[0]
    is_mean = points.are_counts | (points.n_open < 0)[:, None]
    logs = np.where(is_mean, 0.0, power * sums / np.maximum(chances, 1e-300))
    return np.asarray(np.where(is_mean, sums, chances * np.exp(logs)) / n_seen)


def _drawn(
    one: Posterior, designs: Designs, points: CellPoints, rng: np.random.Generator
) -> np.ndarray:
    """As `_typical`, but a joint draw of each row's cells, by sampling and resampling."""
    found = np.zeros(points.is_zero.shape)
    for rows, mixture in marginal_latents(one, designs, rng, ""):
        batch = points.take(rows)
        classes, chances = zip(*by_class(mixture, batch))
        drawn = np.sum(np.cumsum(chances, axis=0)[:-1] < rng.random(len(rows)), axis=0)
        for at in batch.open_chunks():
            for k in np.unique(drawn[at]):
                members = at[drawn[at] == k]
                latent, some = classes[k].take(members), batch.take(members)
                normals = rng.standard_normal((*some.is_zero.shape, _PROPOSALS))
                sizes, log_weights = sample_cells(latent, some, latent.marginals(some), normals)
                best = np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)
                found[rows[members]] = sizes[np.arange(len(members)), :, best] ** (1 / latent.alpha)
        if len(empty := np.flatnonzero(batch.n_open < 0)):
            found[rows[empty]] = mixture.take(empty).draw(rng)
    return found
