"""Sampling with nutpie alone, which compiles nothing for the model."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Sample
from pymc_zerocens.progress import compile_notice, tell
from pymc_zerocens.sampling.nuts.by_nutpie import run_nutpie
from pymc_zerocens.sampling.nuts.diagnostics import Diagnosis, more_careful
from pymc_zerocens.sampling.nuts.duration import tell_duration
from pymc_zerocens.sampling.nuts.valley import resampled
from pymc_zerocens.sampling.nuts.warmup import Whitened, prepare
from pymc_zerocens.sampling.options import SamplerOptions
from pymc_zerocens.sampling.target import Target

# A posterior that the reparameterisation suits needs 3 to 5. One that needs far more would run for
# hours.
TREE_DEPTH = 6
_MOST_DIVERGENT = 0.001
# With fewer effective draws in a chain, four times the length would hardly do, and a chain may have
# been stuck. Such a run is replaced. Any other is only made longer, up to this many times.
_STUCK_ESS, _MOST_THINNING = 25, 4
# After a pilot, the default tuning has little but the step size to find.
_TUNE_AFTER = 60


@dataclass(frozen=True)
class Tuning:
    target_accept: float
    depth: int
    thinning: int = 1

    def after(self, found: Diagnosis, options: SamplerOptions) -> "Tuning | None":
        """That of a new run, if this one should be replaced. What the user has set stays."""
        diverged = found.divergences > _MOST_DIVERGENT * found.n_draws
        diverged &= options.is_open("target_accept")
        if not (diverged or found.ess < _STUCK_ESS * options["chains"]):
            return None
        accept = more_careful(self.target_accept) if diverged else self.target_accept
        return Tuning(accept, self.depth + options.is_open("max_treedepth"))


@dataclass(frozen=True)
class Run:
    """``points`` are the draws in the coordinates of ``target``."""

    target: Target
    points: np.ndarray
    groups: dict[str, xr.Dataset]
    diagnosis: Diagnosis
    target_accept: float


def sample_directly(
    spec: Specification,
    start: Sample,
    options: SamplerOptions,
    rng: np.random.Generator,
    loud: bool,
) -> Run:
    """At the default length, a poor run is replaced once, and a slow one is doubled.

    Classes and hurdles have slow directions. A pilot run finds them, and so does each longer run.
    """
    likelihood, has_ridges = Likelihood.of(spec), bool(spec.mixture or spec.data.hurdle)
    with compile_notice(loud):
        if loud:
            tell_duration(likelihood, start, options)
        whitened, is_bent = prepare(likelihood, start, options, rng)
    tuning = Tuning(options.target_accept(spec), options.get("max_treedepth", TREE_DEPTH))
    if has_ridges and is_bent:
        whitened = whitened.piloted(rng, loud)
    run, white = _run(whitened, tuning, options, rng, loud)
    if not options.is_open("draws", "tune"):
        return run
    if more := tuning.after(run.diagnosis, options):
        if loud:
            tell(f"{run.diagnosis}. Sampling again, with what this run showed of the posterior.")
        whitened, tuning = Whitened.around(run.target, run.points, rng), more
        if has_ridges:
            whitened = whitened.piloted(rng, loud)
        run, white = _run(whitened, tuning, options, rng, loud)
    while run.diagnosis.faults and tuning.thinning < _MOST_THINNING:
        if loud:
            tell(f"{run.diagnosis}. Sampling on, and keeping one draw in {2 * tuning.thinning}.")
        if has_ridges:
            step = float(run.groups["sample_stats"]["step_size"].median())
            whitened = whitened.hastened(white, step, rng)
        run, white = _run(whitened, tuning, options, rng, loud, run)
        tuning = replace(tuning, thinning=2 * tuning.thinning)
    return run


def _chains(
    whitened: Whitened,
    tuning: Tuning,
    options: SamplerOptions,
    rng: np.random.Generator,
    **given: int,
) -> dict[str, xr.Dataset]:
    """nutpie's groups. The ``given`` settings come before the options."""
    settings = {name: options.get(name) for name in ("chains", "cores")} | {
        "target_accept": tuning.target_accept,
        "maxdepth": tuning.depth,
        "seed": int(rng.integers(2**31)),
    }
    if whitened.speeds:
        settings["mindepth"] = min(whitened.speeds.least_depth, tuning.depth)
    settings |= {name: x for name, x in options.settings.items() if name != "backend"}
    starts = rng.uniform(-1, 1, (64, whitened.target.composed.size))
    return run_nutpie(whitened.density, starts, **settings | given)


def _run(
    whitened: Whitened,
    tuning: Tuning,
    options: SamplerOptions,
    rng: np.random.Generator,
    loud: bool,
    earlier: Run | None = None,
) -> tuple[Run, np.ndarray]:
    """The draws follow those of an ``earlier`` run, and every other one of them all is kept.

    The new draws also come back in the whitened coordinates.
    """
    target, save_warmup = whitened.target, not options.get("discard_tuned_samples", True)
    tune = _TUNE_AFTER if whitened.speeds and options.is_open("tune") else options["tune"]
    raw = _chains(
        whitened, tuning, options, rng, tune=tune,
        draws=options["draws"] * tuning.thinning, save_warmup=save_warmup, progress_bar=loud,
    )  # fmt: skip
    white = raw["posterior"]["point"].to_numpy()
    rises, stats = whitened.rises(white), raw["sample_stats"]
    kept = resampled(rises, options["draws"])
    white = np.take_along_axis(white, kept[..., None], 1)
    points, stats = whitened.points(white), _take(stats.assign(logp=stats["logp"] - rises), kept)
    if earlier:
        points = np.hstack([earlier.points, points])[:, ::2].copy()
        stats = xr.concat([earlier.groups["sample_stats"], stats], "draw", data_vars="all")
        stats = _take(stats, 2 * np.indices(kept.shape)[1])
    groups = {"posterior": target.label(points), "sample_stats": stats}
    if save_warmup:
        warmup = whitened.points(raw["warmup_posterior"]["point"].to_numpy())
        groups["warmup_posterior"] = target.label(warmup)
        groups["warmup_sample_stats"] = raw["warmup_sample_stats"]
    diagnosis = Diagnosis.of(groups, target.likelihood.spec)
    return Run(target, points, groups, diagnosis, tuning.target_accept), white


def _take(stats: xr.Dataset, kept: np.ndarray) -> xr.Dataset:
    """A kept draw is divergent if any of those that it stands for was."""
    diverging = np.zeros(kept.shape, bool)
    for chain, draw in np.argwhere(stats["diverging"].to_numpy()):
        diverging[chain, max(kept[chain].searchsorted(draw, "right") - 1, 0)] = True
    taken = stats.drop_vars("draw").isel(draw=xr.Variable(("chain", "draw"), kept))
    taken = taken.assign(diverging=(("chain", "draw"), diverging))
    return taken.assign_coords(draw=np.arange(kept.shape[1]))
