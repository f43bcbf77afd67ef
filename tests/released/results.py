"""Reading scores and figures on either stack."""

import numpy as np


def elpd(score):
    return float(score.elpd_loo if hasattr(score, "elpd_loo") else score.elpd)


def has_marks(drawn):
    """Whether data are drawn on some of these axes."""
    each = [axes for item in np.ravel(drawn) for axes in item.figure.axes]
    return any(axes.has_data() for axes in each)
