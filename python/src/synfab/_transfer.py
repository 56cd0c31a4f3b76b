"""A measurement as a data set. The layout is that of the HDF5 export, and a test holds it so."""

import json
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from ._variables import counted, variable

LAYOUT_VERSION = 1
TONES = 3
POINT = ("waveguide", "detuning_ghz")
MATRIX = (*POINT, "output_channel", "input_channel")
OUTSIDE = (*POINT, "outside_channel", "input_channel")
ATTRIBUTES = (
    *("chip", "started", "synfab", "phases", "profile", "run", "repeats"),
    *("first_channel_ghz", "fsr_ghz", "ring_loss_db"),
)
# Each row is a key of the result, its unit, its meaning and its type.
MATRICES = [
    ("transfer", "1", "delivered power, or the floor", float),
    ("upper_bound", "1", "1 where transfer is the floor", np.uint8),
    ("sigma_db", "dB", "standard error of transfer", float),
    ("phase_rad", "rad", "argument of S", float),
    ("phase_sigma_rad", "rad", "standard error of phase_rad", float),
]
OUTSIDE_LINES = [
    ("power", "1", "delivered power, or the floor", float),
    ("upper_bound", "1", "1 where that is the floor", np.uint8),
    ("sigma_db", "dB", "its standard error", float),
]

Part = dict[str, Any]


def _each(measured: Part, take: Callable[[Part], Any]) -> list[list[Any]]:
    return [[take(point) for point in ring["points"]] for ring in measured["rings"]]


def _axes(measured: Part) -> xr.Dataset:
    channels = len(measured["rings"][0]["transfer"])
    rings = [ring["waveguide"] for ring in measured["rings"]]
    data = xr.Dataset(
        coords={
            "waveguide": variable(POINT[:1], rings, "1", "the ring's waveguide", np.int32),
            "detuning_ghz": variable(POINT[1:], measured["detunings_ghz"], "GHz", "laser minus resonance"),
        }
    )
    grid = measured["first_channel_ghz"] + measured["fsr_ghz"] * np.arange(channels)
    meaning = "the channel's frequency, before the detuning"
    for side in ("output", "input"):
        axis = f"{side}_channel"
        data.coords[axis] = counted(axis, channels, f"{side} channel")
        data[f"{side}_ghz"] = variable((axis,), grid, "GHz", meaning)
    return data


def _add_matrices(data: xr.Dataset, measured: Part) -> None:
    for key, *label in MATRICES:
        data[key] = variable(MATRIX, _each(measured, itemgetter(key)), *label)
    # A line that was seen but has no phase must not pass for a real number.
    fields = np.sqrt(data["transfer"].values) * np.exp(1j * data["phase_rad"].values)
    fields[data["upper_bound"].values == 1] = 0
    data["s_real"] = variable(MATRIX, fields.real, "1", "real part of S")
    data["s_imag"] = variable(MATRIX, fields.imag, "1", "imaginary part of S")
    data["laser_detuning_ghz"] = variable(
        (*POINT, "input_channel"),
        _each(measured, itemgetter("laser_detuning_ghz")),
        "GHz",
        "the detuning that the laser's steps gave",
    )


def _add_outside(data: xr.Dataset, measured: Part) -> None:
    order = itemgetter("output_channel", "input_channel")
    points = (point for ring in measured["rings"] for point in ring["points"])
    lines = [line for point in points for line in sorted(point["outside"], key=order)]
    data.coords["outside_channel"] = variable(
        ("outside_channel",),
        sorted({line["output_channel"] for line in lines}),
        "1",
        "output channel outside the band",
        np.int32,
    )
    shape = [data.sizes[axis] for axis in OUTSIDE]
    for key, *label in OUTSIDE_LINES:
        values = np.reshape([line[key] for line in lines], shape)
        name = "transfer" if key == "power" else key
        data[f"outside_{name}"] = variable(OUTSIDE, values, *label)


def _add_gauge(data: xr.Dataset, measured: Part) -> None:
    gauges = _each(measured, itemgetter("gauge"))
    if not all(map(all, gauges)):
        return

    def each(key: str) -> list[list[Any]]:
        return [[gauge[key] for gauge in ring] for ring in gauges]

    data["gauge_pivot_input"] = variable(
        MATRIX[:3], each("pivot_inputs"), "1", "the input p at which S[n][p] is real and positive", np.int32
    )
    data["gauge_slope_step"] = variable(
        POINT, each("slope_step"), "1", "the sum of S[n][p - step] conj(S[n][p]) is real and positive", np.int32
    )
    data["gauge_slope_rad"] = variable(
        POINT, each("slope_rad"), "rad", "phase added from each input to the next"
    )


def _add_tones(data: xr.Dataset, measured: Part) -> None:
    def each(key: str) -> list[Any]:
        return [played[key] for played in measured["rf"]]

    axes = ("awg_channel", "tone")
    data.coords["awg_channel"] = variable(axes[:1], each("awg_channel"), "1", "AWG channel", np.int32)
    data.coords["tone"] = counted("tone", TONES, "multiple of the FSR")
    for key, unit, meaning in [
        ("tone_v", "V", "peak amplitude at the AWG"),
        ("tone_phase_rad", "rad", "phase at the AWG"),
    ]:
        data[key] = variable(axes, np.reshape(each(key), (-1, TONES)), unit, meaning)


def transfer(measured: Part) -> xr.Dataset:
    """`measured` is the JSON export."""
    data = _axes(measured)
    for add in (_add_matrices, _add_outside, _add_gauge, _add_tones):
        add(data, measured)
    return data.assign_attrs(
        {key: measured[key] for key in ATTRIBUTES},
        version=LAYOUT_VERSION,
        simulated=int(measured["simulated"]),
        phase_convention="exp(-iwt)",
        warnings="\n".join(measured["warnings"]),
        instruments=json.dumps(measured["instruments"], separators=(",", ":"), ensure_ascii=False),
    )
