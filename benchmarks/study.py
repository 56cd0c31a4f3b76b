"""Times the studies, and checks them against code that shares nothing with synfab.

    python benchmarks/study.py [--reference routing.py] [PART ...]

headline   500 seeds: the time, and each figure's distance from the yardstick
all        the time of every study
instances  redraws the traffic here and solves it with --reference, seed by seed
shared-rf  repeats a sample of the max-min searches with SciPy's SLSQP
objective  shows how the optimum of the paper's drive objective moves with the transfers asked for
"""

import csv
import itertools
import json
import random
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import options, timed_json
from numpy.typing import NDArray
from scipy.optimize import minimize  # type: ignore[import-untyped,unused-ignore]

# Blocking in percent from the paper's integer program in SciPy, on 500 instances of its own.
YARDSTICK = {
    "ideal_none": 62.3,
    "ideal_1": 39.5,
    "ideal_123": 30.5,
    "ideal_all": 29.5,
    "banks_0": 51.2,
    "banks_1": 23.9,
    "banks_4": 14.6,
    "rf_off": 52.0,
    "paper_drive": 58.3,
    "bypass": 39.1,
}
MAX_J_GHZ = (0.68, 0.48, 0.42)
PAPER_DRIVE = (0.5167, 0.1016, 0, 0, 1.4349, 0)
WORD = 0xFFFFFFFF
QUARTERS = [(k, 4 + k, 8 + k, 12 + k) for k in range(4)] + [
    (k, 4 + (k + 1) % 4, 8 + (k + 2) % 4, 12 + (k + 3) % 4) for k in range(4)
]


def chacha8(seed: int, stream: int) -> Iterator[int]:
    key = struct.unpack("<12I", b"expand 32-byte k" + seed.to_bytes(32, "little"))
    for counter in itertools.count():
        start = [*key, counter, 0, stream, 0]
        x = start.copy()
        for a, b, c, d in QUARTERS * 4:
            for into, by, mixed, turn in (
                (a, b, d, 16),
                (c, d, b, 12),
                (a, b, d, 8),
                (c, d, b, 7),
            ):
                x[into] = (x[into] + x[by]) & WORD
                both = x[mixed] ^ x[into]
                x[mixed] = (both << turn | both >> 32 - turn) & WORD
        words = [(a + b) & WORD for a, b in zip(x, start, strict=True)]
        yield from struct.unpack("<8Q", struct.pack("<16I", *words))


class Draws:
    def __init__(self, seed: int, stream: int) -> None:
        self.words = chacha8(seed, stream)

    def below(self, count: int) -> int:
        return next(self.words) * count >> 64

    def take(self, pool: list[int]) -> int:
        chosen = self.below(len(pool))
        pool[chosen], pool[-1] = pool[-1], pool[chosen]
        return pool.pop()


def requests(
    seed: int, ports: int, channels: int, count: int
) -> Iterator[dict[str, int]]:
    draws, outputs, sources = (
        Draws(seed, 0),
        list(range(ports)),
        list(range(ports * channels)),
    )
    by_rank = [draws.take(outputs) for _ in range(ports)]
    ends = list(itertools.accumulate(round(1e6 * r**-0.8) for r in range(1, ports + 1)))
    for _ in range(count):
        port, channel = divmod(draws.take(sources), channels)
        drawn = draws.below(ends[-1])
        output = by_rank[sum(end <= drawn for end in ends)]
        yield {"input": port + 1, "output": output + 1, "channel": channel + 1}


def masks(
    seed: int, stages: int, ports: int, channels: int, count: int
) -> Iterator[Any]:
    draws = Draws(seed, 1)
    for stage, waveguide in itertools.product(range(stages), range(ports)):
        start = draws.below(channels)
        circle = [(start + k) % channels + 1 for k in range(channels)]
        block, free, moved = circle[:count], circle[count:], []
        for _ in range(round(0.5 * min(count, channels - count))):
            draws.take(block)
            moved.append(draws.take(free))
        yield {
            "stage": stage + 1,
            "waveguide": waveguide + 1,
            "channels": block + moved,
        }


def transfer(drive: Any) -> NDArray[np.float64]:
    """The paper's ring under three couplings and then three phases."""
    up = sum(
        drive[k] * np.exp(1j * drive[3 + k]) * np.eye(16, k=-k - 1) for k in range(3)
    )
    h = up + np.conj(up).T
    s = np.eye(16) - 1.26 * np.linalg.inv(0.63 * np.eye(16) + 1j * h)
    return np.asarray(10**-0.1 * abs(s[4:12, 4:12]) ** 2)


def converters(configuration: str) -> list[dict[str, Any]]:
    kind, _, variant = configuration.partition("_")
    if kind == "ideal":
        tones = {"none": "", "all": "1234567"}.get(variant, variant)
        return [{"after_stage": 1, "tones": [int(tone) for tone in tones]}]
    if kind == "banks":
        return [{"after_stage": k + 1, "tones": [1, 2, 3]} for k in range(int(variant))]
    matrix = transfer([0] * 6 if configuration == "rf_off" else PAPER_DRIVE)
    if configuration == "bypass":
        np.fill_diagonal(matrix, 1)
    return [{"after_stage": 2, "transfer": matrix.tolist()}]


def lines(file: Path) -> list[dict[str, str]]:
    with file.open(newline="") as text:
        return list(csv.DictReader(text))


def headline(synfab: Path, out: Path) -> bool:
    found, seconds = timed_json(
        synfab, "study", "headline", "--seeds", "0..499", "--out", out
    )
    gaps = []
    for key, yardstick in YARDSTICK.items():
        mean, ci95 = (100 * found["blocking"][key][part] for part in ("mean", "ci95"))
        gaps.append(abs(mean - yardstick))
        print(f"{key:12} {mean:5.1f} ± {ci95:.1f}, yardstick {yardstick}")
    print(f"headline: {seconds:.1f} s, largest gap {max(gaps):.2f} points")
    return seconds < 60 and max(gaps) < 2 and found["unproven_instances"] == 0


def every_study(synfab: Path, out: Path) -> bool:
    found, seconds = timed_json(synfab, "study", "all", "--out", out)
    unproven = sum(study["unproven_instances"] for study in found["studies"].values())
    print(f"all: {seconds:.1f} s, {unproven} unproven instances")
    return seconds < 180 and unproven == 0


def instances(synfab: Path, out: Path, reference: Path, seeds: str) -> bool:
    timed_json(synfab, "study", "headline", "--seeds", seeds, "--out", out)
    agreed = []
    for line in lines(out / "headline.csv"):
        seed, ports, channels = (
            int(line[key]) for key in ("seed", "ports", "channels")
        )
        stages = 1 if line["switches"] == "crossbar" else 4
        case = {
            "ports": ports,
            "channels": channels,
            "switches": line["switches"],
            "converters": converters(line["configuration"]),
            "max_conversions": int(line["max_conversions"])
            if line["max_conversions"]
            else None,
            "requests": list(requests(seed, ports, channels, int(line["requests"]))),
            "unavailable": list(
                masks(seed, stages, ports, channels, int(line["unavailable_channels"]))
            ),
        }
        (out / "case.json").write_text(json.dumps(case))
        solved = json.loads(
            subprocess.check_output([sys.executable, reference, out / "case.json"])
        )
        power = float(line["power_per_request"]) * int(line["requests"])
        same_count = solved["established"] == int(line["established"])
        agreed.append(same_count and abs(solved["delivered_power"] - power) < 1e-4)
    print(f"instances: {sum(agreed)} of {len(agreed)} agree in count and power")
    return bool(agreed) and all(agreed)


def max_min_db(steps: list[tuple[int, int]], draw: random.Random) -> float:
    def levels(x: Any) -> Any:
        matrix = transfer(x)
        return 10 * np.log10([matrix[step] + 1e-30 for step in steps])

    bounds = [(0, top) for top in MAX_J_GHZ] + [(-np.pi, np.pi)] * 3
    best = -np.inf
    for _ in range(60):
        start = [draw.uniform(*bound) for bound in bounds]
        found = minimize(
            lambda x: -x[6],
            [*start, min(levels(start))],
            method="SLSQP",
            bounds=[*bounds, (-300, 0)],
            constraints={"type": "ineq", "fun": lambda x: levels(x) - x[6]},
        )
        best = max(best, min(levels(found.x)))
    return float(best)


def shared_rf(synfab: Path, out: Path, count: int) -> bool:
    timed_json(synfab, "study", "shared-rf", "--out", out)
    draw, gaps = random.Random(0), []
    for line in draw.sample(lines(out / "shared-rf.csv"), count):
        steps = [
            (int(line[f"{which}_output"]) - 1, int(line[f"{which}_input"]) - 1)
            for which in ("first", "second")
        ]
        gaps.append(float(line["shared_db"]) - max_min_db(steps, draw))
    print(
        f"shared-rf: ours minus SLSQP on {count} pairs, {min(gaps):.3f} to {max(gaps):.3f} dB"
    )
    return min(gaps) > -0.05


def objective() -> bool:
    """Without intrinsic loss, the paper's objective rises with the mean target power alone."""
    draw = random.Random(0)
    bounds = [(0, top) for top in MAX_J_GHZ] + [(-np.pi, np.pi)] * 3
    steps = list(itertools.permutations(range(8), 2))

    def optimum(asked: list[tuple[int, int]]) -> tuple[float, float]:
        """Its J3, and its mean target power over that of the paper's drive."""
        places = tuple(np.transpose(asked))

        def cost(drive: Any) -> float:
            return -float(transfer(drive)[places].mean())

        starts = [[draw.uniform(*bound) for bound in bounds] for _ in range(6)]
        best = min(
            (minimize(cost, x, bounds=bounds) for x in starts), key=lambda x: x.fun
        )
        return best.x[2], best.fun / cost(PAPER_DRIVE)

    j3_ghz, ratio = optimum(steps)
    print(
        f"objective: all 56 transfers alike, J3 {j3_ghz:.3f} GHz, {ratio:.3f} × the paper's"
    )
    couplings, ratios = zip(
        *(optimum(draw.choices(steps, k=480)) for _ in range(20)), strict=True
    )
    print(
        f"objective: 20 draws of 480, J3 {min(couplings):.3f} to {max(couplings):.3f} GHz, "
        f"{min(ratios):.3f} to {max(ratios):.3f} × the paper's"
    )
    return min(ratio, *ratios) >= 1


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=["headline", "all"])
    parser.add_argument(
        "--reference", type=Path, help="a program that solves a case file"
    )
    parser.add_argument("--seeds", default="0..9", help="for instances")
    parser.add_argument("--pairs", type=int, default=30, help="for shared-rf")
    args = parser.parse_args()
    if "instances" in args.parts and args.reference is None:
        parser.error("instances needs --reference")
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        parts = {
            "headline": lambda: headline(args.synfab, out),
            "all": lambda: every_study(args.synfab, out),
            "instances": lambda: instances(
                args.synfab, out, args.reference, args.seeds
            ),
            "shared-rf": lambda: shared_rf(args.synfab, out, args.pairs),
            "objective": objective,
        }
        if unknown := set(args.parts) - set(parts):
            parser.error(f"no such part: {', '.join(unknown)}")
        missed = [part for part in args.parts if not parts[part]()]
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
