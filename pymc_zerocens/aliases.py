"""The types of what users pass and get, for annotations. It imports no library that is slow."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import arviz as az
    from matplotlib.axes import Axes


class OtherFrame(Protocol):
    """A polars DataFrame, or any other that converts itself."""

    def to_pandas(self) -> pd.DataFrame: ...


Table: TypeAlias = pd.DataFrame | OtherFrame
# A column's name, or a value for each row.
PerRow: TypeAlias = Hashable | ArrayLike | pd.Series
Names: TypeAlias = Sequence[Hashable] | pd.Index
# Detection limits: one for all parts, or a number or a column's name for each.
Limits: TypeAlias = (
    float | str | Mapping[Any, float | str] | Sequence[float | str] | pd.Series | None
)
Missing: TypeAlias = Literal["raise", "drop", "model"]
Seed: TypeAlias = int | np.random.Generator | None
InferenceData: TypeAlias = "xr.DataTree | az.InferenceData"
Score: TypeAlias = "az.ELPDData"
Panel: TypeAlias = "Axes"
# The axes that a user gives a figure to draw on, if any.
Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
