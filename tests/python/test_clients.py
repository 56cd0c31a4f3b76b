"""Points other people's clients at `synfab sim`.

synfab's drivers and its simulator could share a misreading of a manual. These clients cannot.
"""

import json
import os
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import qontrol
from pymeasure.adapters import VISAAdapter
from pymeasure.instruments.keysight import KeysightN7776C
from pymeasure.instruments.santec import TSL570
from pymeasure.instruments.yokogawa import AQ6370D
from pytest import approx

SYNFAB = Path(os.environ["SYNFAB"]).resolve()
LIGHT_NM_GHZ = 299_792_458


class Bench:
    """A served chip, and each client connected to it."""

    def __init__(self, process, profile):
        self.process = process
        self.addresses = json.loads(process.stdout.readline())["instruments"]
        truth = [SYNFAB, "sim", "--truth", "--json", "--profile", profile]
        self.truth = json.loads(subprocess.check_output(truth))

    def visa(self, model, role, end):
        host, port = self.addresses[role].split(":")
        # The analyser's own adapter asks for a `port` attribute that PyVISA's sockets lack.
        adapter = VISAAdapter(
            f"TCPIP::{host}::{port}::SOCKET",
            visa_library="@py",
            read_termination=end,
            write_termination=end,
            timeout=10_000,
        )
        return model(adapter)

    def laser(self):
        return self.visa(TSL570, "laser", "\r")

    def osa(self):
        osa = self.visa(AQ6370D, "osa", "\r\n")
        osa.authenticate_ethernet("anonymous")
        osa.wavelength_center = 1550e-9
        osa.wavelength_span = 1e-9
        osa.resolution_bandwidth = 0.02e-9
        osa.sample_number = 1001
        osa.sensitivity = "HIGH1"
        osa.sweep_mode = "SINGLE"
        return osa

    def awg(self):
        # The package imports its own window, which would need Tk.
        sys.modules["pyarbtools.gui"] = types.ModuleType("gui")
        from pyarbtools.instruments import M8195A

        host, port = self.addresses["awg"].split(":")
        return M8195A(host, port=int(port), reset=True)

    def stop(self):
        self.process.terminate()
        seen = json.loads(self.process.stdout.readline())["watchdog"]
        assert self.process.wait(10) == 0
        return seen


def serve(profile):
    command = [SYNFAB, "sim", "--json", "--profile", profile]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield Bench(process, profile)
        finally:
            process.kill()


@pytest.fixture
def fabric():
    yield from serve("default")


@pytest.fixture
def ring():
    yield from serve("single-ring")


def sweep(osa):
    """Nanometres and dBm."""
    osa.initiate_sweep()
    assert osa.wait_for_sweep_complete(timeout=10)
    return 1e9 * np.array(osa.get_xdata()), np.array(osa.get_ydata())


def test_pymeasure_sets_the_laser_in_both_command_sets(fabric, caplog):
    laser = fabric.laser()
    assert laser.id.startswith("SANTEC,TSL-570,")
    for command_set, nm, thz in [("Legacy", 1, 1), ("SCPI", 1e-9, 1e12)]:
        laser.command_set = command_set
        assert laser.command_set == command_set
        laser.wavelength_setpoint = 1551.25 * nm
        assert laser.wavelength_setpoint / nm == approx(1551.25)
        laser.frequency_setpoint = 193.4 * thz
        assert laser.frequency_setpoint / thz == approx(193.4)
        assert laser.wavelength_setpoint / nm == approx(LIGHT_NM_GHZ / 193_400)
        assert laser.wavelength_min / nm < 1550 < laser.wavelength_max / nm
    laser.power_unit = "mW"
    laser.power_setpoint = 2
    laser.power_unit = "dBm"
    laser.output_enabled = True
    assert laser.output_enabled is True
    assert laser.power_setpoint == approx(3.01, abs=0.01)
    # Its monitor has an error of its own.
    assert laser.power == approx(3.01, abs=0.1)
    # PyMeasure reads the error queue after a setting, and logs what it finds.
    assert laser.check_errors() == [] and not caplog.records
    laser.power_setpoint = 20
    assert "Data out of range" in caplog.text
    assert fabric.stop()["laser_peak_mw"] == approx(2, abs=0.01)


def test_pymeasure_sweeps_the_analyser_and_sees_the_laser_step(ring):
    laser, osa = ring.laser(), ring.osa()
    assert osa.id.startswith("YOKOGAWA,AQ6370D,")
    assert 1e9 * osa.wavelength_start == approx(1549.5)
    assert 1e12 * osa.resolution_bandwidth == approx(20)
    assert (osa.sample_number, osa.sensitivity, osa.sweep_mode) == (
        1001,
        "HIGH1",
        "SINGLE",
    )
    assert sweep(osa)[1].max() < -65
    laser.output_enabled = True
    fibres_db = (
        ring.truth["input_fibre_loss_db"][0] + ring.truth["output_fibre_loss_db"][0]
    )
    for dial_nm in [1549.8, 1550.0, 1550.23]:
        laser.wavelength_setpoint = dial_nm
        assert laser.complete == "1"
        nm, dbm = sweep(osa)
        assert nm[dbm.argmax()] == approx(dial_nm, abs=0.025)
        # The ring takes 1 dB, and up to 0.7 dB more on resonance.
        assert -1.9 < dbm.max() + fibres_db < -0.8
    assert osa.TRA.sample_number == 1001
    assert osa.TRA.get_axis_data("Y", samples=(10, 20)) == approx(dbm[10:20])
    for bits in [32, 64]:
        osa.transfer_format = f"REAL,{bits}"
        osa.write(":TRACe:Y? TRA")
        assert osa.get_binary_data(bits) == approx(dbm)
        assert osa.read() == ""
    assert osa.ask(":SYSTem:ERRor?") == "0"


@pytest.mark.parametrize("binary", [False, True])
def test_qontrol_sets_and_measures_the_heaters(fabric, binary):
    dac = qontrol.QXOutput(
        serial_port_name=fabric.addresses["heaters"], response_timeout=1
    )
    assert (dac.n_chs, dac.v_full, dac.i_full, len(dac.chain)) == (32, 12, 24, 4)
    dac.binary_mode = binary
    dac.vmax[9] = 4
    assert dac.vmax[9] == approx(4, abs=1e-3)
    for volts in [1, 2, 3]:
        dac.v[9] = volts
        assert dac.v[9] == approx(volts, abs=0.003)
        assert 1e3 * volts / dac.i[9] == approx(
            fabric.truth["heater_ohm"][9], rel=0.025
        )
    dac.i[27] = 2
    assert dac.v[27] == approx(2e-3 * fabric.truth["heater_ohm"][27], rel=0.01)
    ramp = [0.5 + channel / 20 for channel in range(32)]
    dac.set_all_values("V", list(ramp))
    assert dac.get_all_values("V") == approx(ramp, abs=0.003)
    assert [entry for entry in dac.log if entry["type"] == "err"] == []
    dac.v[9] = 5
    assert [entry["id"] for entry in dac.log if entry["type"] == "err"] == [1]
    dac.close()
    assert fabric.stop()["heater_peak_v"] == approx(3, abs=1e-3)


def test_pyarbtools_plays_a_tone_whose_sidebands_pymeasure_sees(ring):
    laser, osa, awg = ring.laser(), ring.osa(), ring.awg()
    assert awg.instId.startswith("Keysight Technologies,M8195A,")
    hidden = ring.truth["rings"][0]
    rate = round(hidden["fsr_ghz"] * 1e9 * 2560 / 401)
    awg.configure(
        dacMode="single", memDiv=1, fs=rate, refSrc="int", func="arb", amp1=0.1
    )
    assert (awg.dacMode, awg.fs, awg.refSrc, awg.amp1) == ("sing", rate, "INT", 0.1)
    tone = np.cos(2 * np.pi * 401 * np.arange(2560) / 2560)
    segment = awg.download_wfm(tone)
    stored = awg.query_binary_values(f"trace1:data:block? {segment},0,2560")
    assert stored == approx(127 * tone, abs=1)

    resonance_nm = LIGHT_NM_GHZ / hidden["cold_resonance_ghz"]
    # PyMeasure's own setter keeps six digits, which is a whole linewidth.
    laser.write(f":WAVelength {resonance_nm - ring.truth['laser_error_pm'] / 1e3:.4f}")
    laser.output_enabled = True
    assert laser.complete == "1"
    awg.play(segment)
    awg.err_check()
    nm, driven_dbm = sweep(osa)
    awg.stop()
    awg.err_check()
    _, plain_dbm = sweep(osa)

    # One tone on resonance has a closed form.
    kappa, eta, j = hidden["kappa_ghz"], hidden["eta"], 0.05 * hidden["j_ghz_per_v"][0]
    root = np.hypot(kappa / 2, 2 * j)
    sideband = eta * kappa / root * (root - kappa / 2) / (2 * j)
    expected_db = 20 * np.log10(sideband / (2 * eta - 1))
    for side in [-1, 1]:
        line = abs(nm - nm[plain_dbm.argmax()] - side * 0.08) < 0.005
        assert driven_dbm[line].max() - plain_dbm.max() == approx(expected_db, abs=0.3)
        assert plain_dbm[line].max() - plain_dbm.max() < -25
    seen = ring.stop()
    assert seen["rf_off"] and seen["rf_peak_v"] == approx(0.05)


def test_pymeasure_takes_the_keysight_laser_through_a_logged_sweep(tmp_path):
    text = subprocess.check_output([SYNFAB, "profile", "single-ring"], text=True)
    (tmp_path / "ring.yaml").write_text(text.replace("model: tsl570", "model: n7776c"))
    for bench in serve(tmp_path / "ring.yaml"):
        laser = bench.visa(KeysightN7776C, "laser", "\n")
        assert ",N7776C," in laser.id and not laser.locked
        laser.output_power_dBm, laser.output_enabled = 3, True
        assert laser.output_power_mW == approx(2, abs=0.01)
        laser.sweep_wl_start, laser.sweep_wl_stop = 1549, 1551
        laser.sweep_step, laser.sweep_speed, laser.sweep_twoway = 0.002, 1, False
        laser.sweep_mode, laser.wl_logging = "CONT", True
        assert not laser.valid_sweep_params()
        laser.trigger_in, laser.trigger_out = "IGN", "STF"
        assert laser.valid_sweep_params()
        laser.sweep_state = 1
        while laser.sweep_state == 1:
            pass
        assert (laser.sweep_points, laser.wl_logging) == (1001, False)
        logged_nm = 1e9 * laser.get_wl_data()
        assert logged_nm == approx(np.linspace(1549, 1551, 1001), abs=0.001)
        assert laser.wavelength == approx(1551) and laser.check_errors() == []
