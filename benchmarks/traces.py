"""How the time of `synfab import` grows with the points of its traces.

    python benchmarks/traces.py

Exits with status 1 if ten times the points take more than 15 times as long. Needs NumPy.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import options, timed_json

LIGHT_SPEED = 299_792_458.0
CARRIER_GHZ = 193_430.0
MOST_RATIO = 15.0


def save(file: Path, points: int, lines: dict[float, float]) -> None:
    """`lines` maps GHz from the carrier to mW."""
    nm = np.linspace(1548.9, 1550.8, points)
    off_ghz = LIGHT_SPEED / nm - CARRIER_GHZ
    mw = 1e-7 * np.random.default_rng(points).exponential(size=points)
    for ghz, power in lines.items():
        mw += power * 0.5 ** (((off_ghz - ghz) / 1.25) ** 2)
    table = np.column_stack([nm, 10 * np.log10(mw)])
    np.savetxt(file, table, fmt="%.7f,%.3f", header="nm,dBm", comments="")


def seconds(synfab: Path, folder: Path, points: int) -> float:
    """The best of three runs on three traces and a reference."""
    save(folder / "laser.csv", points, {0.0: 1.0})
    rows = ["file,input_channel,detuning_ghz,reference"]
    for number, detuning in enumerate((-0.6, 0.0, 0.6)):
        comb = {
            10.0 * step + detuning: 0.3 * 0.5 ** abs(step) for step in range(-9, 10)
        }
        save(folder / f"{number}.csv", points, comb)
        rows.append(f"{number}.csv,4,{detuning},laser.csv")
    (folder / "day.csv").write_text("\n".join(rows) + "\n")
    return min(timed_json(synfab, "import", folder / "day.csv")[1] for _ in range(3))


def main() -> int:
    synfab = options(__doc__).parse_args().synfab
    with tempfile.TemporaryDirectory() as folder:
        few, many = (seconds(synfab, Path(folder), n) for n in (50_000, 500_000))
    print(f"50,000 points: {few:.2f} s; 500,000: {many:.2f} s; ratio {many / few:.1f}")
    return int(many > MOST_RATIO * few)


if __name__ == "__main__":
    sys.exit(main())
