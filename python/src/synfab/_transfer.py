"""A measurement as a data set. The layout is that of the HDF5 export, and a test holds it so."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from ._variables import counted, described, variable

TONES = 3
POINT = ("waveguide", "detuning_ghz")
MATRIX = (*POINT, "output_channel", "input_channel")
OUTSIDE = (*POINT, "outside_channel", "input_channel")
ATTRIBUTES = ("phases", "repeats", "first_channel_ghz", "fsr_ghz", "ring_loss_db")
# Each row is a key of the result, its unit, its meaning and its type.
Column = tuple[str, str, str, type]
MATRICES: list[Column] = [
    ("transfer", "1", "delivered power, or the floor", float),
    ("upper_bound", "1", "1 where transfer is the floor", np.uint8),
    ("sigma_db", "dB", "standard error of transfer", float),
    ("phase_rad", "rad", "argument of S", float),
    ("phase_sigma_rad", "rad", "standard error of phase_rad", float),
]
OUTSIDE_LINES: list[Column] = [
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
            "waveguide": variable(
                POINT[:1], rings, "1", "the ring's waveguide", np.int32
            ),
            "detuning_ghz": variable(
                POINT[1:], measured["detunings_ghz"], "GHz", "laser minus resonance"
            ),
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
    for key, unit, meaning, kind in MATRICES:
        data[key] = variable(
            MATRIX, _each(measured, itemgetter(key)), unit, meaning, kind
        )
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
    for key, unit, meaning, kind in OUTSIDE_LINES:
        values = np.reshape([line[key] for line in lines], shape)
        name = "transfer" if key == "power" else key
        data[f"outside_{name}"] = variable(OUTSIDE, values, unit, meaning, kind)


def _add_gauge(data: xr.Dataset, measured: Part) -> None:
    gauges = _each(measured, itemgetter("gauge"))
    if not all(map(all, gauges)):
        return

    def each(key: str) -> list[list[Any]]:
        return [[gauge[key] for gauge in ring] for ring in gauges]

    data["gauge_pivot_input"] = variable(
        MATRIX[:3],
        each("pivot_inputs"),
        "1",
        "the input p at which S[n][p] is real and positive",
        np.int32,
    )
    data["gauge_slope_step"] = variable(
        POINT,
        each("slope_step"),
        "1",
        "the sum of S[n][p - step] conj(S[n][p]) is real and positive",
        np.int32,
    )
    data["gauge_slope_rad"] = variable(
        POINT, each("slope_rad"), "rad", "phase added from each input to the next"
    )


def _add_tones(data: xr.Dataset, measured: Part) -> None:
    def each(key: str) -> list[Any]:
        return [played[key] for played in measured["rf"]]

    axes = ("awg_channel", "tone")
    data.coords["awg_channel"] = variable(
        axes[:1], each("awg_channel"), "1", "AWG channel", np.int32
    )
    data.coords["tone"] = counted("tone", TONES, "multiple of the FSR")
    for key, unit, meaning in [
        ("tone_v", "V", "peak amplitude at the AWG"),
        ("tone_phase_rad", "rad", "phase at the AWG"),
    ]:
        data[key] = variable(axes, np.reshape(each(key), (-1, TONES)), unit, meaning)
    for key, unit, meaning in [
        ("j_ghz", "GHz", "the coupling that was asked for"),
        ("phase_rad", "rad", "the phase that was asked for"),
    ]:
        values = [_within(it, "wanted", key) or [None] * TONES for it in measured["rf"]]
        wanted = np.reshape(np.array(values, float), (-1, TONES))
        data[f"wanted_{key}"] = variable(axes, wanted, unit, meaning)


def _within(part: Any, *keys: str) -> Any:
    for key in keys:
        part = (part or {}).get(key)
    return part


def _add_models(data: xr.Dataset, measured: Part) -> None:
    values = [ring.get("model") or ring.get("fit") for ring in measured["rings"]]
    errors = [ring.get("fit_sigma") for ring in measured["rings"]]
    error = "its standard error"
    for name, models, keys, unit, meaning in [
        ("kappa_ghz", values, "ring.kappa_ghz", "GHz", "fitted full linewidth"),
        ("kappa_sigma_ghz", errors, "ring.kappa_ghz", "GHz", error),
        (
            "eta",
            values,
            "ring.eta",
            "1",
            "fitted share of the decay into the waveguide",
        ),
        ("eta_sigma", errors, "ring.eta", "1", error),
        ("j_ghz", values, "drive.j_ghz", "GHz", "fitted coupling"),
        ("j_sigma_ghz", errors, "drive.j_ghz", "GHz", error),
        (
            "drive_phase_rad",
            values,
            "drive.phase_rad",
            "rad",
            "fitted phase in the ring",
        ),
    ]:
        cells = [_within(model, *keys.split(".")) for model in models]
        if keys.startswith("drive"):
            rows = [it or [None] * TONES for it in cells]
            data[name] = variable(("waveguide", "tone"), rows, unit, meaning)
        else:
            data[name] = variable(("waveguide",), cells, unit, meaning)


def transfer(measured: Part) -> xr.Dataset:
    """`measured` is the JSON export."""
    data = _axes(measured)
    for add in (_add_matrices, _add_outside, _add_gauge, _add_tones, _add_models):
        add(data, measured)
    return data.assign_attrs(
        described(measured),
        phase_convention="exp(-iwt)",
        **{key: measured[key] for key in ATTRIBUTES},
    )
