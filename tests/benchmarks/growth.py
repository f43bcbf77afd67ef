"""What ten times the rows cost, in time and in peak memory."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import pymc_zerocens as zc
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.compat import groups_of, make_idata
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.regression.result import Fit
from tests.benchmarks.measure import peak_bytes, seconds, simulate
from tests.datasets import quick_fit

# Parts, the smaller number of rows, and "many" zeros a row; "few" is 0.3.
SHAPES = (3, 1000, 1), (10, 1000, 4), (30, 300, 10), (100, 200, 20)


def jobs(table, mu, chol, small):
    """The same draws serve both sizes, so that only the rows differ."""
    parts = list(range(len(mu) + 1))
    x, data = table[parts].to_numpy(), read_data(table, parts, "z", FACET, "raise")
    posterior = groups_of(small.idata)["posterior"]
    fit = Fit(replace(small._spec, data=data), make_idata({"posterior": posterior}))
    latent, points = Latent(FACET, 1.0, mu[None], Full(chol)), Points.of(x, 1.0, FACET)
    quiet = {"progressbar": False}
    return {
        "logp": lambda: latent.call(points, np.ones(len(x))),
        "EM": lambda: zc.fit_em(x, prior="weak", tol=0, max_iter=5, **quiet),
        "predict": lambda: fit.predict(draws=2, n_points=128, **quiet),
        "LOO": lambda: fit.loo(**quiet),
        "check": lambda: fit.check_zeros(**quiet),
    }


def run():
    warnings.simplefilter("ignore", UserWarning)  # EM is held to five steps, and the chain is short
    yield "Parts", "Zeros a row", "Rows", "µs a row", "logp", "EM", "predict", "LOO", "check"
    for n_parts, n, many in SHAPES:
        for zeros in 0.3, many:
            x, mu, chol = simulate(10 * n, n_parts, zeros)
            table = pd.DataFrame(x).assign(z=np.sin(np.arange(len(x))))
            # Two even rows keep every part from being zero throughout.
            table.iloc[:2, :n_parts] = 1 / n_parts
            short = {"alpha": 1, "draws": 30, "tune": 10, "chains": 1, "max_treedepth": 2}
            fit = quick_fit(table[:n], range(n_parts), "z", **short)
            small, large = (jobs(rows, mu, chol, fit) for rows in (table[:n], table))
            cells = []
            for name in small:
                small[name]()  # compiles, and imports
                times = seconds(small[name], large[name], budget=1, least=1)
                memory = peak_bytes(large[name]) / peak_bytes(small[name])
                cells += [f"{times[1] / len(x) * 1e6:.2f}"] * (name == "logp")
                cells.append(f"{times[1] / times[0]:.1f} / {memory:.1f}")
            yield str(n_parts), str(zeros), f"{n:,}", *cells
