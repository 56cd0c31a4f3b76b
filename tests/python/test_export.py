"""Opens what `synfab export` writes with the programs that users open it with."""

import json
import os
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import skrf
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

SYNFAB = Path(os.environ["SYNFAB"]).resolve()
AXES = ("waveguide", "detuning_ghz", "output_channel", "input_channel")
CHIP = "wafer-3.die_7"
DRIVE = ("--j-ghz", "0.15,0.05", "--phase-rad", "0,1.57")


def synfab(folder, *args):
    return subprocess.check_output([SYNFAB, *args], cwd=folder, encoding="utf-8")


def measure(folder, profile, edits, *args):
    text = synfab(folder, "profile", profile)
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "bench.yaml").write_text(text, encoding="utf-8")
    printed = synfab(
        folder, "measure", "--sim", "--profile", "bench.yaml", "--json", *args
    )
    return json.loads(printed)


def exported(folder, name, *args):
    synfab(folder, "export", "--force", "--out", name, *args)
    return folder / name


def matrices(result, key):
    rings = [[point[key] for point in ring["points"]] for ring in result["rings"]]
    return np.array(rings, dtype=float)


def fields(result):
    seen = matrices(result, "upper_bound") == 0
    turns = np.exp(1j * np.nan_to_num(matrices(result, "phase_rad")))
    return seen * np.sqrt(matrices(result, "transfer")) * turns


@pytest.fixture(scope="module")
def probed(tmp_path_factory):
    """Two rings of the fabric, with measured phases and error bars."""
    folder = tmp_path_factory.mktemp("probed")
    edits = {"# probe:": "probe:", "chip-1": f"{CHIP} # 50 Ω"}
    scan = ("--rings", "7,2", "--detuning-ghz", "-0.5,0,0.25", "--repeats", "2")
    return folder, measure(folder, "default", edits, *scan, *DRIVE)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_reads_the_values_axes_and_settings(probed, engine):
    folder, result = probed
    data = xr.load_dataset(exported(folder, "all.h5"), engine=engine)
    assert data.transfer.dims == AXES
    assert_array_equal(data.waveguide, [2, 7])
    assert_array_equal(data.detuning_ghz, [-0.5, 0, 0.25])
    assert_array_equal(data.input_channel, range(1, 9))
    for key in ("transfer", "upper_bound", "sigma_db", "phase_rad", "phase_sigma_rad"):
        assert_array_equal(data[key], matrices(result, key))
    assert_allclose(data.s_real + 1j * data.s_imag, fields(result), atol=1e-12)
    assert data.upper_bound.any() and np.isfinite(data.phase_sigma_rad).any()

    # This drive steps up, which a transposed matrix would not.
    ring = data.sel(waveguide=7, detuning_ghz=0)
    up, down = (ring.transfer.sel(input_channel=4, output_channel=n) for n in (5, 3))
    assert up > 1.5 * down
    point = result["rings"][1]["points"][1]
    for line in point["outside"]:
        at = {
            "input_channel": line["input_channel"],
            "outside_channel": line["output_channel"],
        }
        assert ring.outside_transfer.sel(at) == line["power"]
    assert_array_equal(ring.gauge_pivot_input, point["gauge"]["pivot_inputs"])
    assert_allclose(
        ring.phase_rad.sel(input_channel=ring.gauge_pivot_input), 0, atol=1e-12
    )

    assert all("units" in variable.attrs for variable in data.variables.values())
    assert data.detuning_ghz.attrs["units"] == "GHz"
    assert_array_equal(data.tone_v.sel(awg_channel=1), result["rf"][0]["tone_v"])
    assert [data.attrs[key] for key in ("chip", "phases", "simulated")] == [
        CHIP,
        "measured",
        1,
    ]
    assert data.attrs["profile"] == (folder / "bench.yaml").read_text(encoding="utf-8")
    assert "M8195A" in json.dumps(json.loads(data.attrs["instruments"])["awg"])


def test_scikit_rf_reads_one_ring(probed):
    folder, result = probed
    network = skrf.Network(exported(folder, "ring.s8p", "--rings", "7"))
    assert_allclose(network.s, fields(result)[1], atol=1e-9)
    assert "delays mean nothing" in network.comments
    detunings_ghz = network.f / 1e9 - result["first_channel_ghz"]
    assert_allclose(detunings_ghz, result["detunings_ghz"], atol=1e-5)
    assert (
        "measured with the probe" in network.comments
        and "simulated" in network.comments
    )


def test_the_engineering_convention_gives_a_ring_a_positive_delay(tmp_path):
    measure(tmp_path, "single-ring", {}, "--j-ghz", "0", "--detuning-ghz=-1:1:0.1")
    physics = skrf.Network(exported(tmp_path, "physics.s8p"))
    options = ("--convention", "engineering", "--floor")
    network = skrf.Network(exported(tmp_path, "engineering.s8p", *options))
    assert network.s44.group_delay[10, 0, 0].real > 1e-10
    assert_allclose(network.s44.s, physics.s44.s.conj())
    assert (physics.s == 0).any() and np.isfinite(network.s_db).all()
    assert "exp(+jwt)" in network.comments and "not a reflection" in network.comments


def test_netcdf_appends_and_finds_the_frequencies(probed):
    folder, result = probed
    file = exported(folder, "more.h5")
    with netCDF4.Dataset(file, "a") as opened:
        opened.createVariable("note", "f8", ("waveguide",))[:] = [1, 2]
    data = xr.load_dataset(file)
    grid = result["first_channel_ghz"] + result["fsr_ghz"] * np.arange(8)
    assert_allclose([data.input_ghz, data.output_ghz], [grid, grid], rtol=1e-12)
    assert data.attrs["phase_convention"] == "exp(-iwt)" and data.note.sum() == 3


def test_pandas_reads_the_same_lines(probed):
    folder, result = probed
    table = pd.read_csv(exported(folder, "all.csv"))
    data = table[table.output_channel.between(1, 8)].set_index(list(AXES)).to_xarray()
    assert_allclose(
        data.power_db, 10 * np.log10(matrices(result, "transfer")), atol=1e-6
    )
    for key in ("upper_bound", "sigma_db", "phase_rad", "phase_sigma_rad"):
        assert_allclose(data[key], matrices(result, key), atol=1e-6)
    assert set(table.phases) == {"measured"}
    assert (set(table.chip), set(table.run)) == ({CHIP}, {result["run"]})
    for key in ("first_channel_ghz", "fsr_ghz"):
        assert_allclose(table[key], result[key], rtol=0, atol=1e-6)
    assert pd.to_datetime(table.started).notna().all()


def test_json_keeps_what_was_printed(probed):
    folder, result = probed
    document = json.loads(exported(folder, "all.json").read_text(encoding="utf-8"))
    assert document["rings"] == result["rings"]


@pytest.mark.parametrize("channels", [2, 5])
def test_touchstone_keeps_its_order_for_other_bands(tmp_path, channels):
    result = measure(
        tmp_path, "single-ring", {"channels: 8": f"channels: {channels}"}, *DRIVE
    )
    network = skrf.Network(exported(tmp_path, f"ring.s{channels}p"))
    assert_allclose(network.s, fields(result)[0], atol=1e-9)
    assert "not measured" in network.comments


def test_powers_without_phases_give_no_complex_numbers(tmp_path):
    result = measure(tmp_path, "single-ring", {}, "--phases", "none", *DRIVE)
    data = xr.load_dataset(exported(tmp_path, "ring.h5"))
    assert_array_equal(data.transfer, matrices(result, "transfer"))
    assert_array_equal(np.isnan(data.s_real), data.upper_bound == 0)
    assert data.attrs["phases"] == "none"


def test_a_run_is_exported_too(probed):
    folder, _ = probed
    bench = ("--sim", "--profile", "single-ring", "--data", "other")
    ran = json.loads(synfab(folder, "run", "--json", *bench))
    data = xr.load_dataset(exported(folder, "run.h5", "--data", "other"))
    assert_array_equal(data.transfer[0, 0], ran["rings"][0]["transfer"])
