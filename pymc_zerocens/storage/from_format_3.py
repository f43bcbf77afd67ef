"""The way from formats 2 and 3 to today's. Format 3 only added records and fields to format 2."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pymc_zerocens.storage.contents import NamedArrays


def upgrade(arrays: NamedArrays, groups: dict[str, xr.Dataset]) -> NamedArrays:
    """Every table was read as exact shares, and its totals were not kept."""
    about = json.loads(arrays["description"].tobytes(), object_hook=_with_clock)
    data = about["specification"]["data"]["fields"]
    data["observed"] = {"record": "ExactShares", "fields": {"shares": data.pop("shares")}}
    return arrays | {"description": np.frombuffer(json.dumps(about).encode(), np.uint8)}


def _with_clock(entry: dict[str, Any]) -> dict[str, Any]:
    """A path knew only whether its times were dates or numbers."""
    if entry.get("record") == "Path":
        kind = "date" if entry["fields"].pop("is_date") else "number"
        entry["fields"]["clock"] = {"record": "Clock", "fields": {"kind": kind}}
    return entry
