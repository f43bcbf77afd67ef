"""The sampler's keywords, checked before any long work, and the route that they call for."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pymc_zerocens.messages import listing, nearest, show, warn
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.tables.validation import check_count, check_probability

_DEFAULTS: dict[str, Any] = {"draws": 1500, "tune": 200, "chains": 4, "nuts_sampler": "nutpie"}
_DEFAULTS["method"] = "nuts"
# Independent draws: 1,000 give an interval's width to about 3%.
_LAPLACE: dict[str, Any] = {"draws": 250}
_METHODS = "nuts", "laplace"
_FEW_GROUPS = 6
_SAMPLERS = "nutpie", "pymc", "numpyro", "blackjax"
# Keywords of pm.sample that `fit` honours by itself,
_OWN = {"cores", "target_accept", "max_treedepth", "var_names", "discard_tuned_samples", "quiet"}
_OWN |= {*_DEFAULTS, "compute_convergence_checks", "idata_kwargs", "return_inferencedata"}
_ANY_METHOD = {"method", "draws", "chains", "cores", "var_names", "quiet", "idata_kwargs"}
_OWN |= _ANY_METHOD
# those that mean nothing to nutpie, there or here,
_IDLE = {"progressbar_theme", "jitter_max_retries", "n_init", "keep_warning_stat", "mp_ctx"}
_IDLE |= {"blas_cores"}
# and those that only PyMC can serve.
_PYMC = {"initvals", "init", "step", "trace", "callback", "backend", "compile_kwargs"}
_NESTED = "nuts", "nuts_sampler_kwargs"
# Settings of the samplers themselves, which pm.sample passes on. nutpie publishes no list of its
# own, and without this one a misspelt keyword of fit would fail only after EM and the mode.
_NUTPIE = {"mindepth", "check_turning", "initial_step", "max_energy_error", "step_size_jitter"}
_NUTPIE |= {"store_divergences", "store_gradient", "store_mass_matrix", "store_unconstrained"}
_NUTPIE |= {"adaptation", "low_rank_modified_mass_matrix", "use_grad_based_mass_matrix"}
_NUTPIE |= {"mass_matrix_eigval_cutoff", "mass_matrix_gamma", "mass_matrix_switch_freq"}
_NUTPIE |= {"early_window_switch_freq", "window_switch_freq", "step_size_adapt_method"}
_NUTPIE |= {"step_size_adam_learning_rate", "progress_rate", "progress_template", "progress_style"}
_NUTPIE |= {"progress_callback", "extra_doublings", "target_integration_time", "trajectory_kind"}
_PYMC_NUTS = {"early_max_treedepth", "step_scale", "Emax", "gamma", "k", "t0", "adapt_step_size"}
_PYMC_NUTS |= {"scaling", "is_cov", "potential"}
_FIT_KEYWORDS = {"censoring", "alpha", "priors", "missing", "random_seed", "progressbar", "rank"}
_FIT_KEYWORDS |= {"hurdle", "available", "tails", "spread", "weights", "classes", "membership"}
_FIT_KEYWORDS |= {"clusters", "strata", "counts", "limits"}
_ALIASES = {"maxdepth": "max_treedepth", "max_tree_depth": "max_treedepth"}


@dataclass(frozen=True)
class SamplerOptions:
    """``keywords`` are those of ``pm.sample``, and ``settings`` those of the sampler itself.

    ``direct`` says that nutpie can run without a PyMC model. ``given`` names what the user set.
    """

    keywords: dict[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)
    direct: bool = True
    given: frozenset[str] = frozenset()

    def __getitem__(self, name: str) -> Any:
        return self.keywords[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self.keywords.get(name, default)

    @property
    def n_threads(self) -> int:
        return int(self.get("cores", os.cpu_count() or 1))

    def is_open(self, *names: str) -> bool:
        """Whether the user left all these to `fit`."""
        return self.given.isdisjoint(names)

    def target_accept(self, spec: Specification) -> float:
        """Steps are shorter where the posterior bends, as it does for the scale of few groups.

        A path has thousands of variables, and with them shorter steps double a draw's cost.
        """
        few = any(0 < term.n_groups < _FEW_GROUPS for term in spec.terms)
        long = is_easy(spec) or spec.has_path
        return float(self.get("target_accept", 0.92 if few else 0.8 if long else 0.85))

    def for_refits(self) -> dict[str, Any]:
        """What decides the draws' number and quality, in plain numbers that a file can hold."""
        kinds: dict[str, type] = dict.fromkeys(["draws", "tune", "chains", "max_treedepth"], int)
        kinds |= {"target_accept": float, "method": str}
        return {name: kind(self[name]) for name, kind in kinds.items() if name in self.given}


def is_easy(spec: Specification) -> bool:
    """With common terms alone, enough rows and no rare part, EM's start is as good as any."""
    seen = spec.data.observed.is_seen
    fewest = max(len(seen) / 2, 2 * seen.shape[1])
    is_exact = spec.data.observed.recording is None
    return (
        is_exact and set(spec.free) == {"chol", "coef"} and bool(seen.sum(axis=0).min() >= fewest)
    )


def read_options(given: Mapping[str, Any]) -> SamplerOptions:
    flat = _flatten(given)
    if (method := flat.pop("method", "nuts")) not in _METHODS:
        raise ValueError(f"method={method!r} is unknown. {nearest(method, _METHODS)}")
    if method == "laplace":
        return _for_laplace(flat)
    keywords: dict[str, Any] = _DEFAULTS | flat
    sampler = keywords["nuts_sampler"]
    if sampler not in _SAMPLERS:
        raise ValueError(f"nuts_sampler={sampler!r} is unknown. {nearest(sampler, _SAMPLERS)}")
    ordinary = _OWN | _IDLE | _PYMC
    settings = {name: keywords.pop(name) for name in list(keywords) if name not in ordinary}
    # The JAX samplers have many settings, and check those inside a dict themselves.
    known = {"nutpie": _NUTPIE, "pymc": _PYMC_NUTS}.get(sampler, settings.keys() - given.keys())
    known = known | ({"backend", "gradient_backend"} if sampler == "nutpie" else {"chain_method"})
    for name in settings.keys() - known:
        raise TypeError(
            f"{show(name)} is no keyword of fit or of the sampler {show(sampler)}. "
            f"{nearest(name, sorted({*ordinary, *known, *_NESTED, *_FIT_KEYWORDS}))}"
        )
    _check_values(keywords)
    needs = sorted(_PYMC & keywords.keys() | {"gradient_backend"} & settings.keys())
    needs += ["idata_kwargs"] * bool(set(keywords.get("idata_kwargs", ())) - {"log_likelihood"})
    on_jax = keywords.get("backend") == settings.get("gradient_backend") == "jax"
    if settings.get("adaptation") == "flow" and not on_jax:
        raise ValueError(
            'adaptation="flow" needs backend="jax" and gradient_backend="jax". Add both, or leave '
            "it out."
        )
    if needs and sampler == "nutpie":
        warn(
            f"{listing(needs)} needs the PyMC model, which takes a minute or so to compile and "
            "samples more slowly. Leave it out for the quick route."
        )
    return SamplerOptions(keywords, settings, sampler == "nutpie" and not needs, frozenset(flat))


def _for_laplace(flat: dict[str, Any]) -> SamplerOptions:
    """Keywords that only steer NUTS are reported and left out, so that one call can try both."""
    for name in flat.keys() - (known := _OWN | _IDLE | _PYMC | _NUTPIE | _PYMC_NUTS):
        raise TypeError(
            f"{show(name)} is no keyword of fit. {nearest(name, sorted(known | _FIT_KEYWORDS))}"
        )
    _check_values(flat)
    if idle := sorted(flat.keys() - _ANY_METHOD):
        warn(f'method="laplace" runs no sampler, so it has no use for {listing(idle)}.')
    kept = {name: flat[name] for name in flat.keys() & _ANY_METHOD} | {"method": "laplace"}
    return SamplerOptions(_DEFAULTS | _LAPLACE | kept, given=frozenset(kept))


def _flatten(given: Mapping[str, Any]) -> dict[str, Any]:
    """One new dict of the keywords and of the settings inside their dicts."""
    flat: dict[str, Any] = {}
    for name in _NESTED:
        if not isinstance(given.get(name) or {}, Mapping):
            raise TypeError(f'{name} must be a dict such as {{"target_accept": 0.9}}.')
    top = {name: value for name, value in given.items() if name not in _NESTED}
    for source in top, *(given.get(name) or {} for name in _NESTED):
        for name, value in source.items():
            name = _ALIASES.get(name, name)
            if value is not None and name in flat and flat[name] != value:
                raise ValueError(f"{name} is given twice, as {flat[name]} and {value}. Keep one.")
            if value is not None:
                flat[name] = dict(value) if isinstance(value, dict) else value
    return flat


def _check_values(keywords: dict[str, Any]) -> None:
    for name in "draws", "tune", "chains", "cores", "max_treedepth":
        check_count(keywords.get(name, 1), name)
    check_probability(keywords.get("target_accept", 0.8), "target_accept")
    if not keywords.get("return_inferencedata", True):
        raise ValueError("A fit needs labelled draws. Leave return_inferencedata=False out.")


def check_var_names(options: SamplerOptions, names: Collection[str]) -> None:
    wanted = options.get("var_names", ())
    for name in [wanted] if isinstance(wanted, str) else wanted:
        if name not in names:
            raise ValueError(
                f"var_names has {show(name)}, which is unknown. {nearest(name, names)}"
            )
