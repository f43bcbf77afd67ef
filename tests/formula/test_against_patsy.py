"""patsy is the oracle for R's algebra. Codings differ, so the columns' spans are compared."""

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.formula.layout import Layout

FACTORS = "x", "z", "f", "h", "k", "f", "h", "log(x)", "I(-x ** 2 + z)", "I(1e-3 * w)", "I(z > 0)"
FACTORS += "scale(w)", "bs(w, df=4)", "exp(-z ** 2 / 8)", "I(2 ** -z ** 2)", "C(g == 'A')"
FUNCTIONS = {"log": np.log, "exp": np.exp}


def random_terms(rng, factors, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(factors)
    if rng.random() < 0.1:
        return f"({' + '.join(rng.choice(factors, 3))}) ** {rng.integers(1, 4)}"
    sign = rng.choice([" + ", " + ", " * ", ":", ":", " / ", " - "])
    sides = [random_terms(rng, factors, depth - 1) for _ in "lr"]
    if sign == " / ":  # patsy has no meaning for an empty left side
        sides[0] = f"({sides[0]} + {rng.choice(factors)})"
    return sign.join(f"({side})" if rng.random() < 0.5 else side for side in sides)


def random_formula(rng):
    terms = random_terms(rng, rng.choice(FACTORS, 5, replace=False), rng.integers(1, 4))
    return rng.choice(["{}", "{}", "0 + {}", "{} - 1", "-1 + {}", "{} + 0 + 1"]).format(terms)


def span(matrix):
    u, s, _ = np.linalg.svd(matrix / np.linalg.norm(matrix, axis=0).clip(1e-300), False)
    return u[:, s > 1e-9]


def assert_same_span(found, expected, formula=""):
    assert found.shape == expected.shape, formula
    found, expected = span(found), span(expected)
    assert found.shape == expected.shape, formula
    assert_allclose(expected @ (expected.T @ found), found, atol=1e-5, err_msg=formula)


def by_patsy(formula, table):
    # Here, as in mgcv, a spline is centred, so that it differs from patsy's by a constant.
    formula = formula.replace("bs(w, df=4)", "center(bs(w, df=4))")
    return np.asarray(patsy.dmatrix(formula, table, eval_env=patsy.EvalEnvironment([FUNCTIONS])))


def test_random_formulas_span_what_patsy_makes_of_them(raw, clean):
    rng, seen = np.random.default_rng(0), set()
    while len(seen) < 400:
        formula = random_formula(rng)
        if formula not in seen and (expected := by_patsy(formula, raw)).shape[1]:
            assert_same_span(Layout.learn(formula, clean)(clean).matrix, expected, formula)
            seen.add(formula)


@pytest.mark.parametrize(
    ("formula", "same_as"),
    [
        ("f:h:k", None),
        ("f:h + h", None),
        ("x * z - z:x", None),
        ("bs(w, df=4) * f", None),
        ("x + (z - 1)", "0 + x + z"),
        ("x - (z - 1)", None),
        ("0 + x - 0", "x"),
        ("x + -1", "0 + x"),
        ("(1 + x) * f", "x * f"),
        ("(x + f + h)^2", "(x + f + h) ** 2"),
        ("f + x %in% f", "f + f:x"),
        ("z * x %in% f", "z * (x:f)"),
        ("I(-x^2) + {x + z}", "I(-(x ** 2)) + I(x + z)"),
        ("I(x ** 2 ** 0.5) + I(x - z - w)", None),
        ("I((x > 2) + (z > 0))", "I(1 * (x > 2) + 1 * (z > 0))"),
        ("I(-(x > 2) * z)", "I(-1 * (x > 2) * z)"),
        ("I(x > 2 & !f == 'p' | z > 1)", "I((x > 2) & (f != 'p') | (z > 1))"),
        ("I(w %% 12) + I(log(x, 2) + z)", "I(w % 12) + I(log(x) / log(2) + z)"),
        ("poly(x, 3)", "x + I(x ** 2) + I(x ** 3)"),
        ("0 + poly(x, 2, raw=TRUE)", "0 + x + I(x ** 2)"),
        ("bs(x, knots=c(2.5, 1.5), degree=2)", "bs(x, knots=[1.5, 2.5], degree=2)"),
        ("0 + bs(x, df=6, center=False)", "0 + bs(x, df=6, include_intercept=True)"),
        ("cr(x, df=4)", "0 + cr(x, df=5)"),
        ("cc(w, 24, knots=c(5, 9, 20), lower_bound=0)",
         "0 + cc(w, knots=[5, 9, 20], lower_bound=0, upper_bound=24)"),
    ],
)  # fmt: skip
def test_chosen_formulas(raw, clean, formula, same_as):
    assert_same_span(Layout.learn(formula, clean)(clean).matrix, by_patsy(same_as or formula, raw))
