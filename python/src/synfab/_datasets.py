"""Readings, sweeps and calibrations as data sets."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ._variables import counted, described, variable

OUTPUT_POWER = ("dBm", "power that leaves the chip")
# The longer endings come first.
UNITS = {
    "ghz_per_v": "GHz/V",
    "ghz_per_mw": "GHz/mW",
    "ghz_per_w": "GHz/W",
    "ghz": "GHz",
    "mw": "mW",
    "ohm": "ohm",
    "rad": "rad",
    "db": "dB",
    "v": "V",
    "s": "s",
}


def _output_axis(count: int) -> xr.Variable:
    return counted("output", count, "the chip's output")


def outputs(levels: list[float | None]) -> xr.DataArray:
    powers = variable(("output",), levels, *OUTPUT_POWER)
    return xr.DataArray(
        powers, {"output": _output_axis(len(levels))}, name="outputs_dbm"
    )


def powers(swept: dict[str, Any]) -> xr.Dataset:
    levels = variable(("value", "output"), swept["outputs_dbm"], *OUTPUT_POWER)
    values = variable(("value",), swept["values"], swept["unit"] or "1", swept["name"])
    data = xr.Dataset(
        {"outputs_dbm": levels},
        {"value": values, "output": _output_axis(levels.sizes["output"])},
    )
    if lines := swept["lines_dbm"]:
        steps = np.arange(len(lines[0])) - len(lines[0]) // 2
        meaning = "channels above the laser"
        data.coords["line"] = variable(("line",), steps, "1", meaning, np.int32)
        meaning = "power at the analyser"
        data["lines_dbm"] = variable(("value", "line"), lines, "dBm", meaning)
    found = ("pi_mw", "extinction_db", "fsr_ghz")
    return data.assign_attrs(
        described(swept),
        name=swept["name"],
        settings=json.dumps(swept["settings"], separators=(",", ":")),
        **{key: np.nan if swept[key] is None else swept[key] for key in found},
    )


def calibration(result: dict[str, Any]) -> xr.Dataset:
    """A later step's value replaces an earlier one's. A part is named such as `MZI 7`."""
    known = [it for step in result["calibrations"] for it in step.get("values", ())]
    table = {(it["name"], it["part"].split(" (")[0]): it for it in known}
    parts = list(dict.fromkeys(part for _, part in table))
    data = xr.Dataset(coords={"part": parts})
    for name in dict.fromkeys(name for name, _ in table):
        unit = next((it for end, it in UNITS.items() if name.endswith(f"_{end}")), "1")
        cells = [table.get((name, part), {}) for part in parts]
        data[name] = variable(("part",), [it.get("value") for it in cells], unit)
        if any(errors := [it.get("sigma") for it in cells]):
            data[f"{name}_sigma"] = variable(("part",), errors, unit)
    return data.assign_attrs(chip=result["chip"], simulated=int(result["simulated"]))
