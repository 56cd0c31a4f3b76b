"""A Thorlabs power meter: `python thorlabs_pm100.py USB0::0x1313::...::INSTR 7705`."""

import sys

from pymeasure.instruments.thorlabs import ThorlabsPM100USB

from synfab.bridge import serve


class Meter:
    ports = 1

    def __init__(self, address: str) -> None:
        self.meter = ThorlabsPM100USB(address)
        self.identity = self.meter.id

    def prepare(self) -> None:
        # Its last user may have left it in dBm, or in one range.
        self.meter.write("SENS:POW:UNIT W")
        self.meter.write("SENS:POW:RANG:AUTO 1")

    def set_wavelength_nm(self, nm: float) -> None:
        self.meter.wavelength = nm

    def powers_mw(self) -> list[float]:
        return [1e3 * self.meter.power]


if __name__ == "__main__":
    serve(Meter(sys.argv[1]), port=int(sys.argv[2]))
