"""The likelihood in pieces of rows, side by side."""

import threading

import numpy as np
import pytest

import pymc_zerocens as zc
from pymc_zerocens.cores import side_by_side, using_cores
from pymc_zerocens.model import pieces
from pymc_zerocens.model.composed import ComposedTransform
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.sampling.target import Target
from tests.datasets import HOUSEHOLD_PARTS, households
from tests.model.cases import case


@pytest.fixture
def cut_finely(monkeypatch):
    def cut():
        monkeypatch.setattr(pieces, "_LEAST_WORK", 1)
        monkeypatch.setattr(pieces, "_FEWEST_ROWS", 8)

    return cut


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mean", "options", "factors", "classes", "classes of counts"])
def test_pieces_give_the_whole_density_whatever_the_cores(name, cut_finely, rng):
    spec, start = case(name)
    likelihood, composed = Likelihood.of(spec).cold(), ComposedTransform.of(spec.free, start, {})
    point = rng.normal(0, 0.01, composed.size)

    def density(n_cores):
        with using_cores(n_cores):
            return np.hstack(Target(likelihood, composed).density()(point))

    whole = density(1)
    cut_finely()
    assert len(pieces.pieces_of(likelihood.points)) == 4
    np.testing.assert_array_equal(density(3), in_turn := density(1))
    np.testing.assert_allclose(in_turn, whole, rtol=1e-5, atol=1e-5)


def test_a_fit_does_not_depend_on_the_cores(cut_finely):
    cut_finely()
    options = {"hurdle": "1", "method": "laplace", "draws": 5, "random_seed": 0}
    one, two = (
        zc.fit(households(n=100), HOUSEHOLD_PARTS, cores=n, progressbar=False, **options)
        for n in (1, 2)
    )
    np.testing.assert_array_equal(one.idata["posterior"]["coef"], two.idata["posterior"]["coef"])


def test_work_runs_at_once_and_work_within_it_runs_in_turn():
    both = threading.Barrier(2, timeout=30)

    def work(_):
        both.wait()
        return set(side_by_side(lambda _: threading.get_ident(), range(4)))

    with using_cores(2):
        first, second = side_by_side(work, range(2))
    assert len(first) == len(second) == 1 and first != second
