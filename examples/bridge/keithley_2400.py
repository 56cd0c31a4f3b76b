"""One heater on a Keithley 2400: `python keithley_2400.py GPIB0::24::INSTR 7702`.

Switch its output on at 0 V, as a voltage source, before you start this.
"""

import sys

from pymeasure.instruments.keithley import Keithley2400

from synfab.bridge import serve


class Heater:
    channels, most_v, most_ma = 1, 20, 1000

    def __init__(self, address: str) -> None:
        self.smu = Keithley2400(address)
        # A change of function would drop a live output at once, so none is made here.
        if self.smu.source_mode != "voltage" or not self.smu.source_enabled:
            raise SystemExit("Switch the output on at 0 V, as a voltage source.")
        self.identity = self.smu.id

    def set_v(self, channel: int, volts: float) -> None:
        self.smu.source_voltage = volts

    def set_limits(self, channel: int, volts: float, milliamps: float) -> None:
        self.smu.compliance_current = milliamps / 1e3

    def measure(self, channel: int) -> tuple[float, float]:
        return self.smu.voltage, 1e3 * self.smu.current


if __name__ == "__main__":
    serve(Heater(sys.argv[1]), port=int(sys.argv[2]))
