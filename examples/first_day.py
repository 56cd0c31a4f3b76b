"""From aligning to a fitted matrix and a plot, on a simulated 2x2 chip.

For a real one, start `synfab serve --by-hand` and use `synfab.connect()`.
"""

import matplotlib.pyplot as plt
import numpy as np

import synfab

with synfab.simulated("fabric-2", calibrated=False) as bench:
    # At a real bench, move the fibres until these are as high as they get.
    bench.set({"laser.on": True, "input": 1})
    print("Outputs, dBm:", bench.read().values.round(2))

    fringe = bench.sweep("mzi.1.mw", 0, 70, 1).powers
    print(f"The power for π is {fringe.pi_mw:.1f} mW.")

    # This calibrates whatever it needs first.
    detunings_ghz = np.linspace(-2, 2, 9)
    scan = bench.measure(rings=[1], j_ghz=[0.52, 0.1], detunings_ghz=detunings_ghz)
    ring = scan.transfer.sel(waveguide=1)
    print(f"κ = {ring.kappa_ghz:.3f} GHz, η = {ring.eta:.3f}")

    link = bench.connect(input=1, output=2, channel=3)
    print(f"Input 1 is {link.state} to output 2, at {link.measured_db:.1f} dB.")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
fringe.outputs_dbm.plot.line(x="value", ax=left)
matrix_db = 10 * np.log10(ring.transfer.sel(detuning_ghz=0))
matrix_db.attrs = {"long_name": "delivered power", "units": "dB"}
matrix_db.plot(ax=right, vmin=-40, vmax=0, yincrease=False)
figure.savefig("first_day.png")
