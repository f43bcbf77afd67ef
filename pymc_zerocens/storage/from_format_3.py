"""The way from formats 2 and 3 to today's. Format 3 only added records and fields to format 2."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pymc_zerocens.storage.contents import NamedArrays
from pymc_zerocens.storage.retired import REFIT_BECAUSE, misread


def upgrade(arrays: NamedArrays, groups: dict[str, xr.Dataset]) -> NamedArrays:
    """Every table was read as exact shares, and its totals were not kept."""
    posterior, kinds = groups["posterior"], set[str | None]()

    def upgraded(entry: dict[str, Any]) -> dict[str, Any]:
        kind, fields = entry.get("record"), entry.get("fields", {})
        kinds.add(kind)
        if kind == "Path":  # it knew only whether its times were dates or numbers
            clock = {"kind": "date" if fields.pop("is_date") else "number"}
            fields["clock"] = {"record": "Clock", "fields": clock}
        if kind == "Layout" and (read_as := fields.pop("read_as", None)):  # once of format 1
            fields["text"] = misread(fields["text"], read_as, posterior)
        return entry

    about = json.loads(arrays["description"].tobytes(), object_hook=upgraded)
    data, priors = (about["specification"][name]["fields"] for name in ("data", "priors"))
    data["observed"] = {"record": "ExactShares", "fields": {"shares": data.pop("shares")}}
    if priors.get("classes"):
        priors["class_scales"] = {"record": "BoundedScales", "fields": {}}
    if not priors.pop("effective_weights", False):
        priors["weighting_rounds"] = 0
        if data.get("weights") and kinds & {"Grouping", "Smooth"}:
            posterior.attrs[REFIT_BECAUSE] = (
                "counted a row's weight as so many equal rows, which inflates the spread of group "
                "terms and smooths. The fit keeps its draws and priors, and predicts as it did. It "
                "should be refitted."
            )
    return arrays | {"description": np.frombuffer(json.dumps(about).encode(), np.uint8)}
