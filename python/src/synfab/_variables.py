"""Arrays with units."""

import json
from typing import Any

import numpy as np
import xarray as xr

LAYOUT_VERSION = 1


def variable(
    axes: tuple[str, ...], values: Any, unit: str, meaning: str = "", kind: Any = float
) -> xr.Variable:
    """JSON's null becomes NaN."""
    labels = {"units": unit, "long_name": meaning} if meaning else {"units": unit}
    return xr.Variable(axes, np.array(values, kind), labels)


def counted(axis: str, size: int, meaning: str = "") -> xr.Variable:
    return variable((axis,), range(1, size + 1), "1", meaning, np.int32)


def described(exported: dict[str, Any]) -> dict[str, Any]:
    """The attributes that every export has."""
    compact: dict[str, Any] = {"separators": (",", ":"), "ensure_ascii": False}
    return {
        **{
            key: exported[key]
            for key in ("chip", "started", "synfab", "profile", "run")
        },
        "note": exported["note"] or "",
        "version": LAYOUT_VERSION,
        "simulated": int(exported["simulated"]),
        "warnings": "\n".join(exported["warnings"]),
        "instruments": json.dumps(exported["instruments"], **compact),
    }
