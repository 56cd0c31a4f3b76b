"""The Python package, against simulated daemons."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import synfab

SYNFAB = os.environ["SYNFAB"]
ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def bench():
    with synfab.simulated("fabric-2", progress=False) as bench:
        yield bench


def test_results_equal_their_exports_and_their_stored_runs(bench, tmp_path):
    detunings_ghz = np.linspace(-1, 1, 3)
    scan = bench.measure(rings=2, j_ghz=[0.4], detunings_ghz=detunings_ghz, note="κ, 1")
    fringe = bench.sweep("mzi.1.mw", 0, 60, 2)
    lines = bench.sweep("rf.1.tone.1.v", 0, 0.1, 0.05, analyser=True)
    for run, view in [(scan, "transfer"), (fringe, "powers"), (lines, "powers")]:
        file = tmp_path / f"{run.id}.h5"
        bench.export(run, file)
        with xr.open_dataset(file, engine="h5netcdf") as exported:
            data = getattr(run, view)
            xr.testing.assert_allclose(data, exported)
            np.testing.assert_equal(data.attrs, exported.attrs)
            for name, array in data.variables.items():
                assert array.attrs == exported[name].attrs, name
        stored = synfab.open_run(bench.data, run.id)
        xr.testing.assert_identical(getattr(stored, view), data)
    assert scan.transfer.note == "κ, 1"
    assert scan.transfer.j_ghz.sel(tone=1).item() == pytest.approx(0.4, rel=0.1)
    raw = synfab.open_run(bench.data, fringe.id).readings["meter"]
    from_raw = 10 * np.log10(raw.power_mw.values) + 10
    np.testing.assert_allclose(from_raw, fringe.powers.outputs_dbm)


def test_a_calibration_has_units_and_errors(bench):
    found = bench.calibrate().calibration
    assert found.kappa_ghz.units == "GHz"
    assert 0 < found.kappa_ghz_sigma.sel(part="ring 1") < 0.05
    assert {row["grade"] for row in bench.health()} == {"good"}


def test_errors_carry_the_daemons_reason(bench):
    with pytest.raises(synfab.Refused, match="limits.heater_mw"):
        bench.set({"mzi.1.mw": np.float64(900)})
    link = bench.connect(1, 2, 3)
    with pytest.raises(synfab.Refused, match="output 2 is taken") as refusal:
        bench.connect(2, 2, 5)
    assert refusal.value.conflicts_with == [link.id]
    with pytest.raises(synfab.Refused, match="live connections"):
        bench.set({"mzi.1.mw": 5})
    assert bench.set({"laser.on": True, "input": 1}) == {"laser.on": True, "input": 1}
    assert bench.read().sel(output=2) > -15
    assert bench.connections()[0].state == "connected"
    assert bench.replace_connections([]) == []
    with pytest.raises(synfab.Error, match="holds no run 999"):
        synfab.open_run(bench.data, 999)


def test_ctrl_c_cancels_the_job_and_the_setting_is_put_back(bench):
    bench.set({"mzi.1.mw": 7})

    def interrupt():
        while not ((bench.status()["job"] or {}).get("progress") or {}).get("readings"):
            time.sleep(0.005)
        os.kill(os.getpid(), signal.SIGINT)

    # A shell's background job starts with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        bench.sweep("mzi.1.mw", 10, 70, 0.04, analyser=True)
    assert bench.status()["job"] is None
    assert bench.settings()["mzi.1.mw"] == pytest.approx(7, rel=0.01)


def test_a_released_store_opens(tmp_path):
    shutil.unpack_archive(ROOT / "tests/released/15b5b7f/fabric.tar.xz", tmp_path)
    folder = tmp_path / "fabric"
    before = (folder / "synfab.db").read_bytes()
    runs = [synfab.open_run(folder, number) for number in (1, 2, 3)]
    counts = [sum(it.sizes["reading"] for it in run.readings.values()) for run in runs]
    assert counts == [3147, 0, 39]
    assert runs[0].readings["sweep"].power_mw.max() > 0
    assert (folder / "synfab.db").read_bytes() == before


def test_it_installs_from_a_wheel_and_from_git_and_the_example_runs(tmp_path):
    repository = shutil.copytree(ROOT / "python", tmp_path / "repository/python").parent
    git = [
        "git",
        "-C",
        repository,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@invalid",
    ]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run(git + command, check=True)
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run(
        [*pip, "wheel", "--no-deps", "-w", tmp_path, ROOT / "python"], check=True
    )
    (wheel,) = tmp_path.glob("synfab-*-py3-none-any.whl")
    from_git = f"git+{repository.as_uri()}#subdirectory=python"
    (tmp_path / "bin").mkdir()
    shutil.copy(SYNFAB, tmp_path / "bin")
    for name, source in [("wheel", wheel), ("git", from_git)]:
        site = tmp_path / name
        subprocess.run([*pip, "install", "--no-deps", "-t", site, source], check=True)
        env = {
            "PYTHONPATH": str(site),
            "PATH": str(tmp_path / "bin"),
            "MPLBACKEND": "agg",
        }

        def python(*arguments, env=env):
            command = [sys.executable, *arguments]
            return subprocess.check_output(command, env=env, cwd=tmp_path, text=True)

        assert python("-c", "import synfab; print(synfab.__file__)").startswith(
            str(site)
        )
        assert (site / "synfab/py.typed").exists()
        assert "is connected to output 2" in python(ROOT / "examples/first_day.py")
        assert (tmp_path / "first_day.png").read_bytes().startswith(b"\x89PNG")
