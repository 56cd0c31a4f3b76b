"""Times `synfab route` beside `--solver highs` and, if given, a reference script.

    families  the six 8-port families of tests/data/route, whole process
    large     the 16-port and 32-port cases
    scale     64 ports and 16 channels in each switch model, with peak memory
    live      one more request beside kept connections, router time alone

The reference is called as `SCRIPT CASE`, and prints `established`, `delivered_power` and its own
`seconds` as JSON; called as `SCRIPT CASE PLAN`, it fails unless the plan is legal.
"""

import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common import ROOT, options, timed_json

CASES = ROOT / "tests/data/route"
FAMILIES = [
    "crossbar",
    "banks",
    "paper-drive",
    "broadband",
    "broadband-measured",
    "crosstalk",
]


@dataclass
class Benchmark:
    synfab: Path
    reference: Path | None
    scratch: Path

    def write(self, name: str, document: Any) -> Path:
        (self.scratch / name).write_text(json.dumps(document))
        return self.scratch / name

    def check(self, case: Path, plan: Any) -> None:
        if self.reference:
            command = [self.reference, case, self.write("plan.json", plan)]
            subprocess.run([sys.executable, *command], check=True, capture_output=True)

    def median_seconds(self, case: Path, solver: str, runs: int) -> tuple[Any, float]:
        args = ("route", case, "--solver", solver)
        results = [timed_json(self.synfab, *args) for _ in range(runs)]
        return results[0][0], statistics.median(seconds for _, seconds in results)

    def reference_seconds(self, case: Path, plan: Any) -> float:
        """Its own solve time, without Python's start. It must agree with `plan`."""
        if not self.reference:
            return float("nan")
        self.check(case, plan)
        theirs = json.loads(
            subprocess.check_output([sys.executable, self.reference, case])
        )
        require_same_optimum(case, plan, theirs)
        return float(theirs["seconds"])

    def compare(self, case: Path) -> tuple[float, float, float]:
        plan, ours = self.median_seconds(case, "auto", 9)
        theirs, highs = self.median_seconds(case, "highs", 1)
        require_same_optimum(case, plan, theirs)
        return ours, highs, self.reference_seconds(case, plan)

    def families(self) -> None:
        print("family               auto, ms  highs, ms  reference, ms   ratio   least")
        everything = []
        for family in FAMILIES:
            rows = [self.compare(CASES / f"{family}-{k}.json") for k in range(1, 6)]
            print_times(family, rows)
            everything += rows
        print_times("all", everything)

    def large(self) -> None:
        print_times("large-16-1", [self.compare(CASES / "large-16-1.json")])
        self.limited("large-32-1", CASES / "large-32-1.json")

    def limited(self, name: str, case: Path) -> None:
        """Routes with a limit of 10 s."""
        start = time.perf_counter()
        with subprocess.Popen(
            [self.synfab, "route", case, "--time-limit-s", "10", "--json"],
            stdout=subprocess.PIPE,
        ) as process:
            assert process.stdout
            plan = json.load(process.stdout)
            peak_kb = os.wait4(process.pid, 0)[2].ru_maxrss
        seconds = time.perf_counter() - start
        self.check(case, plan)
        print(
            f"{name}: {plan['established']} connections, bound {plan['upper_bound']}, "
            f"optimal {plan['optimal']}, {seconds:.2f} s, {peak_kb / 1024:.0f} MB"
        )

    def scale(self) -> None:
        for name, case in [
            ("crossbar", wide_case("crossbar", [1])),
            ("broadband", wide_case("broadband", [5])),
            ("per-channel", wide_case("per-channel", [5])),
            (
                "per-channel, ten planes, every channel available",
                wide_case("per-channel", list(range(1, 11))) | {"unavailable": []},
            ),
        ]:
            self.limited(f"64 x 16, {name}", self.write("case.json", case))

    def live(self) -> None:
        for family in ["broadband-measured", "crosstalk", "paper-drive"]:
            times = sorted(
                seconds
                for k in range(1, 6)
                for seconds in self.churn(CASES / f"{family}-{k}.json", seed=k)
            )
            print(
                f"{family}: {len(times)} requests, "
                f"median {1e3 * statistics.median(times):.2f} ms, "
                f"99th percentile {1e3 * times[len(times) * 99 // 100]:.2f} ms, "
                f"most {1e3 * times[-1]:.2f} ms"
            )

    def churn(self, file: Path, seed: int) -> list[float]:
        """Random requests arrive one by one, and before one in five a connection leaves."""
        rng, case = random.Random(seed), json.loads(file.read_text())
        up: list[dict[str, Any]] = []
        times: list[float] = []
        while len(times) < 200:
            new = {key: rng.randint(1, 8) for key in ("input", "output", "channel")}
            laser = (new["input"], new["channel"])
            if any((old["input"], old["channel"]) == laser for old in up):
                continue
            if up and rng.random() < 0.2:
                up.pop(rng.randrange(len(up)))
            case["requests"] = [{key: old[key] for key in new} for old in up] + [new]
            kept = self.write("kept.json", {"connections": up})
            now = self.write("case.json", case)
            command: list[str | Path] = [self.synfab, "route", now]
            ended = subprocess.run(
                [*command, "--keep", kept, "--json", "-v", "--log-json"],
                check=True,
                capture_output=True,
            )
            up = json.loads(ended.stdout)["connections"]
            times.append(json.loads(ended.stderr)["fields"]["seconds"])
        return times


def require_same_optimum(case: Path, ours: Any, theirs: Any) -> None:
    gap = abs(ours["delivered_power"] - theirs["delivered_power"])
    if (
        not ours["optimal"]
        or ours["established"] != theirs["established"]
        or gap > 2e-6
    ):
        sys.exit(f"{case}: the solvers disagree")


def print_times(name: str, rows: list[tuple[float, float, float]]) -> None:
    """Geometric means, and the reference's time over ours."""
    ours, highs, theirs = (statistics.geometric_mean(column) for column in zip(*rows))
    least = min(row[2] / row[0] for row in rows)
    print(
        f"{name:19}{1e3 * ours:10.2f}{1e3 * highs:11.1f}{1e3 * theirs:15.1f}"
        f"{theirs / ours:8.1f}{least:8.1f}"
    )


def wide_case(switches: str, planes: list[int]) -> dict[str, Any]:
    """Half load, skewed outputs, and a quarter of each link's channels unavailable."""
    ports, channels, rng = 64, 16, random.Random(1)
    lasers = rng.sample(range(ports * channels), ports * channels // 2)
    numbers = range(1, ports + 1)
    outputs = rng.choices(numbers, [rank**-0.8 for rank in numbers], k=len(lasers))
    return {
        "ports": ports,
        "channels": channels,
        "switches": switches,
        "converters": [{"after_stage": stage, "tones": [1, 2]} for stage in planes],
        "requests": [
            {"input": k // channels + 1, "output": output, "channel": k % channels + 1}
            for k, output in zip(lasers, outputs)
        ],
        "unavailable": [
            {
                "stage": stage,
                "waveguide": waveguide,
                "channels": rng.sample(range(1, channels + 1), channels // 4),
            }
            for stage in range(1, 2 if switches == "crossbar" else 11)
            for waveguide in numbers
        ],
    }


def main() -> None:
    parts = ["families", "large", "scale", "live"]
    parser = options(__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument("--reference", type=Path, help="a script to compare with")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(args.synfab, args.reference, Path(scratch))
        for part in args.only:
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
