"""Short versions of the studies, and the default fits of the real tables."""

import numpy as np
import pytest
from scipy import stats

import pymc_zerocens as zc
from tests.cases import arguments
from tests.datasets import quick_fit, survey
from tests.studies import calibration, comparison, coverage, options, real_fits, replacement, wide

pytestmark = pytest.mark.slow

# Chains differ between stacks and processors, so CI makes dozens of such tests.
LEVEL = 0.01 / 16


@pytest.mark.filterwarnings("ignore:Other classes")
@pytest.mark.parametrize("name", [name for name in calibration.CASES if name != "paper3"])
def test_calibration(name):
    """It passes, and fails on intervals that are 0.7 times as wide, or on a shift of one sd."""
    case = calibration.CASES[name]
    values = calibration.calibrate(name, 12 if case.options or case.term else 24)[0]
    assert calibration.judge(calibration.ranks_of(values))[1] > LEVEL
    assert calibration.judge_jointly(values) > LEVEL
    truth, draws = values[:, :1], values[:, 1:]
    mean, sd = draws.mean(axis=1, keepdims=True), draws.std(axis=1, keepdims=True)
    for planted in mean + 0.7 * (draws - mean), draws + sd:
        assert calibration.judge_jointly(np.hstack([truth, planted])) < LEVEL


def test_calibration_fails_under_the_papers_rule():
    values = calibration.calibrate("paper3", 20)[0]
    assert calibration.judge(calibration.ranks_of(values))[1] < LEVEL


def test_the_band_holds_95_percent_of_uniform_ranks(rng):
    tail = calibration.judge(rng.integers(100, size=(200, 10)))[2]
    counts = calibration.ecdf_counts(rng.integers(100, size=(200, 1000, 10)))
    assert 0.03 < np.mean((calibration.extremity(counts, 200) < tail).any(axis=1)) < 0.07


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_coverage(method):
    """The bounds are three standard errors wide, and intervals of a wrong width are outside."""
    found = list(coverage.replicates(200, 30, alpha=coverage.ALPHA, method=method))
    narrow, right, wide = (
        np.mean([coverage.covered(own, stretch) for own in found]) for stretch in (0.7, 1, 1.5)
    )
    assert narrow < 0.84 < right < 0.96 < wide


def test_the_energy_score_of_a_normal(rng):
    expected = 2 * stats.norm.pdf(0) - 1 / np.sqrt(np.pi)
    found = comparison.scores(rng.normal(size=(4000, 1)), np.zeros((1, 1)))[0]
    assert found == pytest.approx(expected, abs=0.015)


def test_the_right_model_wins_the_comparison(rng):
    x = zc.censor(rng.multivariate_normal([0.6, 0.8], [[0.3, -0.2], [-0.2, 1.5]], 1000))
    energy = comparison.cross_validate(x, rng, n_draws=1500)[:, 0].mean(axis=1)
    assert (energy[:2, None] < energy[2:4]).all()


def test_the_replacement_value_moves_the_slope():
    slopes = [float(row[1].split()[0]) for row in list(replacement.run(20))[1:]]
    assert slopes[4] > 3 * slopes[0]
    assert slopes[5] == pytest.approx(0.03, abs=0.004)


@pytest.mark.parametrize("name", ["time", "time_regions", "budget", "glass_types"])
def test_the_defaults_converge(name):
    fit = real_fits.fit_case(name)
    r_hat, ess, divergences = real_fits.diagnose(fit)
    assert r_hat <= 1.01
    assert ess >= 400
    assert divergences == 0
    assert fit.check_approximation(random_seed=0).table.loc["posterior_shift", "estimate"] < 0.1


SHORT = {"chains": 1, "tune": 100, "draws": 150}


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_the_survey_is_recovered():
    table, _, truth = survey(0)
    sizes = table["g"].value_counts()
    assert (len(table), len(sizes), sizes.min(), sizes.max()) == (5000, 200, 1, 200)
    posterior = real_fits.fit_case("survey", **SHORT | {"draws": 400}).idata["posterior"]
    for name, value in truth.items():
        draws = posterior[name].to_numpy()[0]
        z = (draws.mean(axis=0) - value) / draws.std(axis=0)
        assert np.abs(z).max() < 4.5
        if z.size > 100:
            assert 0.9 < z.std() < 1.1


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_the_approximation_is_harmless_on_the_castles():
    fit = real_fits.fit_case("castles", **SHORT)
    assert real_fits.diagnose(fit)[2] == 0
    assert (
        fit.check_approximation(draws=12, random_seed=0).table.loc["posterior_shift", "estimate"]
        < 0.1
    )


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
@pytest.mark.parametrize("name", ["election", "cod", "panel"])
def test_hard_cases_mix(name):
    _, ess, divergences = real_fits.diagnose(real_fits.fit_case(name, chains=2, draws=300))
    assert ess > 40  # the pace at which the default 6,000 draws give 400
    assert divergences <= 1


def test_the_election_without_its_rule_gets_advice():
    (table, parts, formula), _ = arguments("election")
    with pytest.warns(UserWarning, match=r"'SNP' in 'England'.*available=.*'SNP': 'SNP'"):
        fit = quick_fit(table, parts, formula, alpha=0.5, chains=1, tune=60, draws=40)
    assert np.isfinite(fit.summary()[["mean", "sd", "lower", "upper"]].to_numpy()).all()
    england = fit.predict(table.query("country == 'England'"), draws=10)
    assert england["p_zero"].sel(part="SNP").mean() > 0.99


@pytest.mark.filterwarnings("ignore:The chains have not mixed|.*Pareto k")
@pytest.mark.parametrize(("name", "gain", "draws"), [("budget", 0.12, 150), ("glass", 1.5, 3000)])
def test_the_options_mend_the_check_and_raise_the_score(name, gain, draws):
    short = SHORT | {"draws": draws}
    plain, rich = (real_fits.fit_case(own, **short) for own in (name, f"{name}_hurdle"))
    assert np.mean(options.pointwise(rich) - options.pointwise(plain)) >= gain
    assert plain.check_zeros(random_seed=0).p_value < 0.05
    assert rich.check_zeros(draws=None, random_seed=0).p_value >= 0.05


def test_a_wide_table_recovers_its_correlations():
    truth, found, zeros = wide.recovery(n_parts=60, chains=1, tune=60, draws=60)
    assert zeros > 0.5
    assert np.corrcoef(truth, found)[0, 1] > 0.85
