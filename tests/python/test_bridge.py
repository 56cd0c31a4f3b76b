"""The bridge, with other people's drivers behind it, and with bad clients and bad classes."""

import json
import os
import queue
import re
import runpy
import socket
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
import qontrol
from pymeasure.adapters import Adapter
from pymeasure.instruments.santec import TSL570
from pymeasure.instruments.yokogawa import AQ6370D
from pytest import approx
from test_clients import Bench

from synfab.bridge import serve

SYNFAB = Path(os.environ["SYNFAB"]).resolve()
EXAMPLES = Path(__file__).parents[2] / "examples" / "bridge"


def bridge(instrument, **options):
    address = queue.Queue()
    options = {"port": 0, "ready": address.put, **options}
    threading.Thread(
        target=serve, args=[instrument], kwargs=options, daemon=True
    ).start()
    return address.get(timeout=10)


def synfab(folder, *words, **environment):
    command = [SYNFAB, *words, "--profile", "bench.yaml"]
    environment = {**os.environ, **environment}
    return subprocess.run(
        command,
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )


def write_profile(folder, instruments, **more):
    limits = {"heater_mw": 90, "heater_least_ohm": 450, "heaters_total_mw": 90}
    limits |= {"heater_step_mw": 30, "heater_slew_mw_per_s": 1e9}
    profile = {"version": 1, "name": "mine", "chip": "mine", "layout": "single-ring"}
    profile |= {
        "grid": {"first_channel_ghz": 193400, "fsr_ghz": 10, "channels": 8},
        "instruments": {
            role: {"model": "bridge", "address": address, **more}
            for role, address in instruments.items()
        },
        "wiring": {"ring_heaters": [1], "meter": [1]},
        "laser_power_dbm": 6,
        "limits": limits | {"rf_peak_v": 0.45, "laser_dbm": 10},
        "timing": {"settle_s": 0, "retries": 0},
    }
    (folder / "bench.yaml").write_text(json.dumps(profile))


class Laser:
    def __init__(self, laser):
        self.laser = laser
        laser.command_set, laser.power_unit = "Legacy", "dBm"

    def set_wavelength_nm(self, nm):
        # PyMeasure's own setter keeps six digits, which is a whole linewidth.
        self.laser.write(f":WAVelength {nm:.4f}")
        while self.laser.complete != "1":
            pass

    def wavelength_nm(self):
        return self.laser.wavelength_setpoint

    def set_power_dbm(self, dbm):
        self.laser.power_setpoint = dbm

    def power_dbm(self):
        return self.laser.power_setpoint

    def set_on(self, on):
        self.laser.output_enabled = on

    def is_on(self):
        return self.laser.output_enabled


class Analyser:
    resolution_nm = 0.02

    def __init__(self, osa):
        self.osa = osa
        osa.authenticate_ethernet("anonymous")

    def prepare(self):
        self.osa.resolution_bandwidth = 0.02e-9
        self.osa.sensitivity, self.osa.sweep_mode = "MID", "SINGLE"

    def sweep(self, start_nm, stop_nm):
        self.osa.wavelength_center = (start_nm + stop_nm) / 2e9
        self.osa.wavelength_span = (stop_nm - start_nm) / 1e9
        self.osa.sample_number = round((stop_nm - start_nm) / 0.002) + 1
        self.osa.initiate_sweep()
        self.osa.wait_for_sweep_complete(timeout=10)
        return 1e9 * np.array(self.osa.get_xdata()), self.osa.get_ydata()


class Heaters:
    def __init__(self, port):
        self.dac = qontrol.QXOutput(serial_port_name=port, response_timeout=1)
        self.channels = self.dac.n_chs
        self.most_v, self.most_ma = self.dac.v_full, self.dac.i_full

    def set_v(self, channel, volts):
        self.dac.v[channel - 1] = volts

    def set_limits(self, channel, volts, milliamps):
        self.dac.vmax[channel - 1], self.dac.imax[channel - 1] = volts, milliamps

    def measure(self, channel):
        return self.dac.v[channel - 1], self.dac.i[channel - 1]


def without_delay(instrument):
    """A write and then a query would otherwise wait 40 ms for an acknowledgement."""
    link = instrument.adapter.connection
    session = link.visalib.sessions[link.session].interface
    session.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return instrument


def test_a_whole_run_goes_through_other_peoples_drivers(tmp_path):
    file = tmp_path / "bench.yaml"
    command = [SYNFAB, "sim", "--json", "--profile", "fabric-2", "--profile-out", file]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            served = Bench(process, "fabric-2")
            bridged = {
                "tsl570": Laser(without_delay(served.visa(TSL570, "laser", "\r"))),
                "aq6370": Analyser(without_delay(served.visa(AQ6370D, "osa", "\r\n"))),
                "q8iv": Heaters(served.addresses["heaters"]),
            }
            text = file.read_text()
            for model, instrument in bridged.items():
                entry = rf"model: bridge\1address: {bridge(instrument)}"
                text, count = re.subn(rf"model: {model}(\s+)address: \S+", entry, text)
                assert count == 1
            file.write_text(text)
            ran = synfab(tmp_path, "run", "--json")
            assert ran.returncode == 0, ran.stderr
            assert synfab(tmp_path, "off").returncode == 0
            result, seen = json.loads(ran.stdout), served.stop()
        finally:
            process.kill()
    for found, truth in zip(result["rings"], served.truth["rings"], strict=True):
        assert found["kappa_ghz"] == approx(truth["kappa_ghz"], rel=0.03)
    assert result["verified"]
    for link in result["verified"]:
        assert link["measured_db"] == approx(link["predicted_db"], abs=0.5)
    assert seen["breaches"] == [] and seen["laser_off"] and seen["heaters_off"]


class Pretend(Adapter):
    """Answers each query from a table, and remembers each setting in it."""

    def __init__(self, answers):
        super().__init__()
        self.answers, self.asked = answers, None

    def _write(self, command, **_):
        header, _, value = command.strip().upper().lstrip(":").partition(" ")
        if header.endswith("?"):
            self.asked = f"{header} {value}".strip()
        else:
            self.answers[f"{header}?"] = value

    def _read(self, **_):
        answer = self.answers[self.asked]
        return str(answer() if callable(answer) else answer)


def test_the_examples_calibrate_a_heater_and_read_a_meter(tmp_path):
    def reading():
        volts = float(smu["SOURCE:VOLTAGE?"])
        return f"{volts},{volts / 500},9.91e37,0,0"

    smu = {"*IDN?": "KEITHLEY,MODEL 2400,1,C30", "SOURCE:FUNCTION?": "VOLT"}
    smu |= {"OUTPUT?": 1, "SOURCE:VOLTAGE?": 0}
    smu |= {"MEASURE:VOLTAGE?": reading, "MEASURE:CURRENT?": reading}
    meter = {"*IDN?": "Thorlabs,PM100D,P1,2.8", "MEAS:POW?": 1e-4}
    meter |= {"SYST:SENSOR:IDN?": "S154C,1,none,1,18,289"}
    meter |= {"SENS:CORR:WAV? MIN": 800, "SENS:CORR:WAV? MAX": 1700}
    heater = runpy.run_path(EXAMPLES / "keithley_2400.py")["Heater"](Pretend(smu))
    head = runpy.run_path(EXAMPLES / "thorlabs_pm100.py")["Meter"](Pretend(meter))
    write_profile(tmp_path, {"heaters": bridge(heater), "meter": bridge(head)})
    ran = synfab(tmp_path, "calibrate", "heaters")
    assert ran.returncode == 0 and "ring 1  500.0" in ran.stdout, ran.stderr
    assert float(smu["SOURCE:VOLTAGE?"]) == 0
    read = json.loads(synfab(tmp_path, "read", "--json").stdout)
    assert read["outputs_dbm"] == [approx(0, abs=0.01)]


def test_check_tells_an_author_what_is_missing_or_in_the_wrong_unit(tmp_path):
    class InMetres(Laser):
        def __init__(self):
            pass

        def wavelength_nm(self):
            return 1.55e-6

    class InDbm:
        def powers_mw(self):
            return np.array([-23.0])

    class InWatts:
        resolution_nm = 0.02

        def sweep(self, start_nm, stop_nm):
            return np.linspace(start_nm, stop_nm, 50), np.full(50, 1e-9)

    class HalfDone:
        def set_v(self, channel, volts):
            pass

    class Broken:
        def play(self):
            pass

        def stop(self):
            pass

        def peak_v(self, channel):
            raise OSError("the ünit is unplugged")

    classes = {"laser": InMetres, "meter": InDbm, "osa": InWatts}
    classes |= {"heaters": HalfDone, "awg": Broken}
    write_profile(tmp_path, {role: bridge(it()) for role, it in classes.items()})
    checked = synfab(tmp_path, "check")
    assert checked.returncode == 1
    for words in [
        *("looks like metres", "looks like dBm", "looks like watts"),
        *("HalfDone lacks `measure`", "OSError: the ünit is unplugged"),
    ]:
        assert words in checked.stdout


class Resistors:
    channels, most_v, most_ma = 2, 10, 100

    def __init__(self):
        self.volts = {1: 0, 2: 0}

    def set_v(self, channel, volts):
        self.volts[channel] = volts

    def measure(self, channel):
        return self.volts[channel], 2 * self.volts[channel]


def test_a_token_is_needed_beyond_loopback_and_stays_out_of_the_wire_log(tmp_path):
    with pytest.raises(ValueError, match="give a token"):
        serve(Resistors(), port=0, host="")
    address = bridge(Resistors(), token='se"cret')
    write_profile(tmp_path, {"heaters": address}, password_env="TOKEN")
    assert "token is wrong" in synfab(tmp_path, "check", TOKEN="other").stdout
    logged = synfab(tmp_path, "check", "--wire-log", "wire.log", TOKEN='se"cret')
    assert logged.returncode == 0 and "cret" not in (tmp_path / "wire.log").read_text()
    assert synfab(tmp_path, "check", "--replay", "wire.log").stdout == logged.stdout


def test_no_request_is_half_done_and_no_bad_client_stops_the_bridge():
    own = Resistors()
    host, port = bridge(own).split(":")

    def send(text, greeted=True):
        link = socket.create_connection((host, int(port)), timeout=10)
        replies = link.makefile("rb")
        if greeted:
            link.sendall(b'{"id":0,"protocol":1}\n')
            assert "hello" in json.loads(replies.readline())
        link.sendall(text)
        return link, replies

    both = b'{"id":1,"calls":[["set_v",1,3],["set_v",2,4]]}\n'
    old, _ = send(both[:-18])
    _, refused = send(b'{"id":1,"calls":[["set_v",1,3],["__init__"]]}\n')
    assert "no such method" in json.loads(refused.readline())["error"]
    assert old.recv(1) == b""
    for text in [both, b"GET / HTTP/1.1\r\n", b"[" * 60_000 + b"\n", b"7\n", b"\xff\n"]:
        assert send(text, greeted=False)[1].read() == b""
    assert b"protocol 1" in send(b'{"id":0,"protocol":2}\n', greeted=False)[1].read()
    assert own.volts == {1: 0, 2: 0}
    assert json.loads(send(both)[1].readline()) == {"id": 1, "values": [None, None]}
    assert own.volts == {1: 3, 2: 4}
