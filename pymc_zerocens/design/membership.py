"""The formula for the log-odds of each latent class."""

import numpy as np
import pandas as pd

from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.parsing import parse


def learn_membership(text: str | None, mean: Layout, table: pd.DataFrame) -> Layout:
    """By default it has the mean's common terms.

    A predictor can move the shares within classes, or move rows between them. A membership that
    does not know of it would drop the second kind of effect from every answer.
    """
    if text is None:
        terms = parse(mean.text, quiet=True).common
        text = " + ".join(":".join(factor.code for factor in term) for term in terms if term) or "1"
        if () not in terms:  # the classes need a constant, unless the terms make one
            X = mean.common(table)
            text = "0 + " * np.allclose(X @ np.linalg.lstsq(X, np.ones(len(X)))[0], 1) + text
    return Layout.learn(text, table)
