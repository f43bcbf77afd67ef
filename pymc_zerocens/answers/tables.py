"""Tables of estimates that print well at any scale and width."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_zerocens.tables.validation import check_probability

# A block of more than 20 parts shows between 3 and 10 of them, so that about 40 lines print.
_ALL_UP_TO, _LINES, _FEWEST_PARTS, _MOST_PARTS = 20, 40, 3, 10
_FORMATS = {"r_hat": "{:.3f}".format, "ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format}


def interval(draws: np.ndarray, prob: float) -> np.ndarray:
    """The ends of the central interval, over the first axis."""
    check_probability(prob, "prob")
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)


def with_intervals(draws: Mapping[str, np.ndarray], prob: float) -> dict[str, np.ndarray]:
    """Columns for each quantity's mean over the first axis, and for the ends of its interval."""
    return {
        name + suffix: values.ravel()
        for name, x in draws.items()
        for suffix, values in zip(("", "_lower", "_upper"), (x.mean(axis=0), *interval(x, prob)))
    }


class Estimates(pd.DataFrame):
    """A DataFrame, with the part last in its index, that differs only in how it prints.

    Numbers show three significant digits. A wide table shows the leading parts of each block.
    Whatever is computed from it is a plain DataFrame.
    """

    _metadata = ["_interest"]  # noqa: RUF012
    _interest: pd.Series | None = None

    @classmethod
    def of(
        cls, columns: dict[str, np.ndarray], index: pd.Index, interest: np.ndarray
    ) -> "Estimates":
        """Within a block, the parts with the most ``interest`` lead."""
        table = cls(columns, index)
        table._interest = pd.Series(np.nan_to_num(interest), index)
        return table

    def _leading(self) -> tuple[pd.DataFrame, str]:
        interest, plain = self._interest, pd.DataFrame(self)
        if interest is None or not interest.index.equals(self.index):
            return plain, ""
        block = pd.factorize(self.index.droplevel(-1))[0]
        if np.bincount(block).max() <= _ALL_UP_TO:
            return plain, ""
        most = int(np.clip(_LINES // (block.max() + 1), _FEWEST_PARTS, _MOST_PARTS))
        order = np.lexsort((-interest.to_numpy(), block))
        shown = plain.iloc[order[pd.Series(order).groupby(block[order]).cumcount() < most]]
        note = f"\nThe {most} leading parts of each; .to_string() shows all {len(self):,} rows."
        if "r_hat" in self and "ess_bulk" in self:
            worst = self["r_hat"].max(), self["ess_bulk"].min()
            note += "\nAmong all, the worst r_hat is {:.3f} and ess_bulk {:.0f}.".format(*worst)
        return shown, note

    def _options(self) -> dict[str, object]:
        formats = {name: style for name, style in _FORMATS.items() if name in self}
        return {"float_format": "{:#.3g}".format, "formatters": formats, "max_rows": 120}

    def __repr__(self) -> str:
        shown, note = self._leading()
        return shown.to_string(**self._options()) + note

    def _repr_html_(self) -> str:
        shown, note = self._leading()
        return shown.to_html(**self._options()) + note
