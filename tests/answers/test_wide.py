"""Answers for a covariance of factors, and for hundreds of parts."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.answers.fits import wide_fit
from tests.datasets import from_latent


def test_predictions_with_factors_against_simulation(rng):
    fit = wide_fit(30)
    at = {name: x[0, 0].to_numpy() for name, x in fit.idata["posterior"].data_vars.items()}
    noise = rng.normal(size=(100_000, 2)) @ at["loadings"].T
    noise += rng.normal(size=noise.shape) * at["own_sd"]
    x = from_latent(at["coef"][0] + noise - noise.mean(axis=1, keepdims=True))
    found = fit.predict(pd.DataFrame({"x": [0.0]}), draws=1)
    assert_allclose(found["share"][0, 0, 0], x.mean(axis=0), atol=0.001)
    assert_allclose(found["p_zero"][0, 0, 0], (x == 0).mean(axis=0), atol=0.015)


@pytest.mark.filterwarnings("ignore:.*Pareto k")
@pytest.mark.parametrize("answer", ["predict", "loo", "check_zeros"])
@pytest.mark.slow
def test_memory_is_linear_in_the_parts(answer):
    peaks = []
    for n_parts in 150, 1500:
        method = getattr(wide_fit(n_parts), answer)
        options = {"draws": 2} if answer == "predict" else {}
        method(**options)
        tracemalloc.start()
        method(**options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]
    if answer == "loo":
        assert peaks[1] < 8 * 1500**2


def test_results_print_on_a_screen_and_hold_every_part():
    fit = wide_fit(150)
    summary, effects, check = fit.summary(), fit.effects("x", draws=2), fit.check_zeros()
    assert (len(summary), len(effects), len(check.by_part)) == (450, 150, 150)
    for result in summary, effects, check:
        assert len(repr(result).splitlines()) < 45
    assert effects["share"].abs().idxmax()[1] in repr(effects).splitlines()[2]
    assert f"worst r_hat is {summary['r_hat'].max():.3f}" in repr(summary)


def test_figures_draw_the_leading_parts():
    fit = wide_fit(150)
    assert len(fit.plot_predictive(draws=2)) == len(fit.plot_effect("x", draws=1)[0].lines) == 10
    assert len(fit.check_zeros().plot()[0].get_yticklabels()) == 30
    ax = fit.plot_correlations()
    blocks = [int(label.get_text()[1:]) % 3 for label in ax.get_yticklabels()]
    assert len(blocks) == 60
    assert np.count_nonzero(np.diff(blocks)) == 2
