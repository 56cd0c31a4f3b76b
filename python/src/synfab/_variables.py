"""Arrays with units."""

from typing import Any

import numpy as np
import xarray as xr


def variable(
    axes: tuple[str, ...], values: Any, unit: str, meaning: str = "", kind: Any = float
) -> xr.Variable:
    """JSON's null becomes NaN."""
    labels = {"units": unit, "long_name": meaning} if meaning else {"units": unit}
    return xr.Variable(axes, np.array(values, kind), labels)


def counted(axis: str, size: int, meaning: str = "") -> xr.Variable:
    return variable((axis,), range(1, size + 1), "1", meaning, np.int32)
