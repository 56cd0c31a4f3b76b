"""Accuracy, honesty of the errors, and speed of `synfab fit`, on the sample rings and random ones.

    python benchmarks/fit.py [--rings 200] [--reference ring.py]

Exits with status 1 if a target is missed. Needs NumPy; the reference also needs SciPy.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import ROOT, options, timed_json
from numpy.typing import NDArray

Ring = dict[str, Any]
Floats = NDArray[np.float64]

SAMPLES = ROOT / "tests/data/fit"
NAMES = ("j1", "j2", "j3", "phase2", "phase3", "kappa", "eta", "offset", "loss")
PHASES = slice(3, 5)
MODES = 96
NOISE_DB = 0.05
FLOOR_DB = -50.0  # below the loss
GLITCH_SHARES = (0.0, 0.02)
WRONG_MINIMUM = 5.0  # times the tolerance


def draw(random: np.random.Generator) -> Ring:
    return {
        "j_ghz": random.uniform((0.15, 0.08, 0.08), (0.68, 0.48, 0.42)).tolist(),
        "phase_rad": [0.0, *random.uniform(-np.pi, np.pi, 2)],
        "kappa_ghz": random.uniform(0.9, 1.6),
        "eta": random.uniform(0.3, 1.0),
        "offset_ghz": random.uniform(-0.15, 0.15),
        "loss_db": random.uniform(1.0, 12.0),
    }


def powers_csv(ring: Ring, random: np.random.Generator) -> str:
    """What an analyser would read, from a dense inverse that shares no code with the program."""
    tones = enumerate(zip(ring["j_ghz"], ring["phase_rad"], strict=True), 1)
    up = np.sum(
        [j * np.exp(1j * phase) * np.eye(MODES, k=-n) for n, (j, phase) in tones],
        axis=0,
    )
    one, kappa, middle = np.eye(MODES), ring["kappa_ghz"], MODES // 2 - 4
    glitch_share = random.choice(GLITCH_SHARES)
    lines = ["input_channel,output_channel,detuning_ghz,power_db"]
    for detuning in (-0.6, 0.0, 0.6):
        decay = kappa / 2 - 1j * (detuning - ring["offset_ghz"])
        s = one - ring["eta"] * kappa * np.linalg.inv(
            decay * one + 1j * (up + up.conj().T)
        )
        for m in range(1, 9):
            for n in range(-1, 11):
                power = abs(s[middle + n, middle + m]) ** 2 + 10 ** (FLOOR_DB / 10)
                level = (
                    10 * np.log10(power) - ring["loss_db"] + random.normal(0, NOISE_DB)
                )
                if random.random() < glitch_share:
                    level -= random.uniform(2, 10)
                lines.append(f"{m},{n},{detuning},{level:.3f}")
    return "\n".join(lines) + "\n"


def flat(ring: Ring) -> Floats:
    rest = [ring[key] for key in ("kappa_ghz", "eta", "offset_ghz", "loss_db")]
    return np.array([*ring["j_ghz"], *ring["phase_rad"][1:], *rest])


def misses(found: Floats, truth: Floats) -> Floats:
    miss = found - truth
    miss[..., PHASES] = (miss[..., PHASES] + np.pi) % (2 * np.pi) - np.pi
    return np.abs(miss)


def in_tolerances(miss: Floats, truth: Floats) -> Floats:
    """Each ring's worst miss of J, phase, kappa or eta, as a multiple of its tolerance."""
    tolerance = np.maximum(0.015 * truth[:, :7], 0.004)
    tolerance[:, PHASES], tolerance[:, 6] = 0.02, 0.01
    worst: Floats = (miss[:, :7] / tolerance).max(axis=1)
    return worst


def accuracy(synfab: Path, cases: dict[Path, Ring]) -> bool:
    fits, seconds = zip(
        *(timed_json(synfab, "fit", file) for file in cases), strict=True
    )
    truth = np.array([flat(ring) for ring in cases.values()])
    miss = misses(np.array([flat(fit) for fit in fits]), truth)
    worst = in_tolerances(miss, truth)
    covered = miss <= 2 * np.array([flat(fit["sigma"]) for fit in fits])
    wrong, within = int((worst > WRONG_MINIMUM).sum()), float((worst <= 1).mean())
    print(
        f"{len(cases)} rings: {wrong} in a wrong minimum, {within:.1%} within every tolerance"
    )
    print(f"worst miss: {worst.max():.2f} of its tolerance")
    shares = zip(NAMES, covered.mean(axis=0), strict=True)
    print(f"inside two standard errors: {covered.mean():.1%} of all values")
    print("  " + ", ".join(f"{name} {share:.1%}" for name, share in shares))
    print(f"with a warning: {sum(bool(fit['warnings']) for fit in fits)}")
    print(
        f"whole process: median {np.median(seconds) * 1e3:.1f} ms, most {max(seconds) * 1e3:.1f}"
    )
    return wrong == 0 and within >= 0.98 and 0.90 <= float(covered.mean()) <= 0.99


def speed(synfab: Path, reference: Path, cases: dict[Path, Ring]) -> bool:
    # More threads only slow the reference's small matrices.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    ours, theirs, found = [], [], []
    for file in cases:
        ours.append(timed_json(synfab, "fit", file)[1])
        start = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, reference, file], env=environment
        )
        theirs.append(time.perf_counter() - start)
        found.append([json.loads(printed)[name] for name in NAMES])
    truth = np.array([flat(ring) for ring in cases.values()])
    within = int((in_tolerances(misses(np.array(found), truth), truth) <= 1).sum())
    ratios = np.array(theirs) / np.array(ours)
    print(f"{len(cases)} rings: synfab {np.mean(ours) * 1e3:.1f} ms each, ", end="")
    print(f"reference {np.mean(theirs):.2f} s each ({within} within every tolerance)")
    print(
        f"speed-up: {sum(theirs) / sum(ours):.0f} times in all, least {ratios.min():.0f}"
    )
    return sum(theirs) >= 50 * sum(ours)


def main() -> int:
    parser = options(__doc__)
    parser.add_argument(
        "--rings", type=int, default=200, help="random rings beside the samples"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--reference", type=Path, help="a SciPy fit to compare the speed with"
    )
    parser.add_argument(
        "--timed", type=int, default=8, help="rings that the reference also fits"
    )
    args = parser.parse_args()
    answers = json.loads((SAMPLES / "answers.json").read_text())
    cases = {SAMPLES / f"{name}.csv": ring for name, ring in answers.items()}
    random = np.random.default_rng(args.seed)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(args.rings):
            file = Path(folder) / f"{number}.csv"
            cases[file] = draw(random)
            file.write_text(powers_csv(cases[file], random))
        met = accuracy(args.synfab, cases)
        if args.reference:
            met &= speed(
                args.synfab, args.reference, dict(list(cases.items())[: args.timed])
            )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
