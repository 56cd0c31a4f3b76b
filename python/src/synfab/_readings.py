"""A store's raw readings as data sets."""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ._variables import counted, variable

# For each kind: its second axis, and what the store's `x` and `y` hold.
KINDS = {
    "heaters": ("heater", {"x": ("voltage_v", "V"), "y": ("current_ma", "mA")}),
    "meter": ("output", {"y": ("power_mw", "mW")}),
    "sweep": ("sample", {"x": ("frequency_ghz", "GHz"), "y": ("power_mw", "mW")}),
    "scan": ("sample", {"x": ("frequency_ghz", "GHz"), "y": ("power_mw", "mW")}),
}
# The setting's key, and its name and unit here.
SETTINGS = [
    ("laser_ghz", "laser_ghz", "GHz"),
    ("laser_dbm", "laser_dbm", "dBm"),
    ("input", "input_switch", "1"),
    ("output", "output_switch", "1"),
    ("fundamental_ghz", "fundamental_ghz", "GHz"),
]


def _padded(rows: Sequence[Any], least: int = 0) -> NDArray[np.float64]:
    table = np.full((len(rows), max(least, *map(len, rows))), np.nan)
    for place, row in enumerate(rows):
        table[place, : len(row)] = row
    return table


def _of_kind(kind: str, rows: list[sqlite3.Row]) -> xr.Dataset:
    axis, columns = KINDS[kind]
    settings = [json.loads(row["setting"]) for row in rows]
    data = xr.Dataset(coords={"reading": [row["id"] for row in rows]})
    for column, (name, unit) in columns.items():
        values = [np.frombuffer(row[column] or b"", "<f8") for row in rows]
        data[name] = variable(("reading", axis), _padded(values), unit)
    set_v = [it.get("heaters_v", []) for it in settings]
    set_v_table = _padded(set_v, data.sizes.get("heater", 0))
    data["heaters_v"] = variable(("reading", "heater"), set_v_table, "V")
    for key, name, unit in SETTINGS:
        data[name] = variable(("reading",), [it.get(key) for it in settings], unit)
    data["setting"] = "reading", np.array([row["setting"] for row in rows], object)
    numbers = {name: counted(name, data.sizes[name]) for name in (axis, "heater")}
    return data.assign_coords(numbers).assign_coords(
        step=("reading", [row["step"] for row in rows]),
        time_s=variable(("reading",), [row["time_s"] for row in rows], "s"),
    )


def by_kind(rows: Iterable[sqlite3.Row]) -> dict[str, xr.Dataset]:
    kinds: dict[str, list[sqlite3.Row]] = {}
    for row in rows:
        kinds.setdefault(row["kind"], []).append(row)
    return {kind: _of_kind(kind, taken) for kind, taken in kinds.items()}
