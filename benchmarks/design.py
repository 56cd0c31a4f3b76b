"""Measures what `synfab design` gains on unseen traffic, and how long it takes.

paper    the paper's ring in each switch model, with and without a crosstalk limit
groups   more RF groups, for drawn traffic and for given requests
parking  rings that may stand off resonance
quick    the brief search of `synfab run`, on rings with a spread
"""

import json
import random
import resource
import statistics
import tempfile
from pathlib import Path
from typing import Any

from common import ROOT, options, timed_json

MODELS = ["per-channel", "broadband"]
HEADER = f"{'':62}designed  RF off  paper's  median, worst S/X dB   CPU s"


def report(synfab: Path, line: str) -> None:
    before = cpu_seconds()
    found = timed_json(synfab, "design", *line.split())[0]
    seconds = cpu_seconds() - before
    percent = [
        100 * found[drive]["blocking"]
        for drive in ("designed", "with_rf_off", "with_paper_drive")
    ]
    ratios = [
        found["designed"][f"{which}_signal_to_crosstalk_db"] or float("inf")
        for which in ("median", "worst")
    ]
    drives = {
        tuple(round(value, 3) for value in group["j_ghz"] + group["phase_rad"])
        for group in found["groups"]
    }
    print(
        f"{line:62}{percent[0]:8.1f}{percent[1]:8.1f}{percent[2]:9.1f}"
        f"{ratios[0]:8.1f}{ratios[1]:7.1f}{seconds:15.1f}",
        *sorted(drives),
        *found["warnings"],
        sep="\n    ",
        flush=True,
    )


def paper(synfab: Path) -> None:
    print(HEADER)
    for model in MODELS:
        for extra in ["", "--min-signal-to-crosstalk-db 10", "--method paper"]:
            report(synfab, f"--switches {model} {extra}")


def groups(synfab: Path) -> None:
    print(HEADER)
    for model in MODELS:
        for count in (2, 4, 8):
            report(synfab, f"--switches {model} --rf-groups {count}")
    cases = [
        ROOT / f"tests/data/route/{family}-{k}.json"
        for family in ("paper-drive", "broadband")
        for k in range(1, 6)
    ]
    for model in MODELS:
        for count in (1, 2, 4, 8):
            line = f"design --switches {model} --rf-groups {count} --case".split()
            found = [timed_json(synfab, *line, case)[0] for case in cases]
            print(f"{len(cases)} given cases, {model}, {count} groups: {gain(found)}")


def parking(synfab: Path) -> None:
    print(HEADER)
    limit = "--min-signal-to-crosstalk-db 10"
    for extra in [
        f"{limit} --fsr-ghz 10",
        f"{limit} --parking --quick",
        f"{limit} --parking",
        f"{limit} --parking --rf-groups 8 --time-limit-s 300",
        "--parking",
    ]:
        report(synfab, f"--eta 0.975 --instances 1000 {extra}")


def gain(designs: list[Any]) -> str:
    designed, off = (
        statistics.mean(100 * found[drive]["blocking"] for found in designs)
        for drive in ("designed", "with_rf_off")
    )
    return f"blocking {designed:.1f} % against {off:.1f} % with RF off"


def spread_rings(seed: int) -> Any:
    rng = random.Random(seed)
    return [
        {
            "waveguide": waveguide,
            "kappa_ghz": 1.26 * rng.uniform(0.95, 1.05),
            "eta": rng.uniform(0.96, 0.99),
            "relative_gain": [rng.uniform(0.97, 1.03) for _ in range(3)],
        }
        for waveguide in range(1, 9)
    ]


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def quick(synfab: Path) -> None:
    given = ["--case", str(ROOT / "tests/data/route/broadband-1.json")]
    limit = ["--min-signal-to-crosstalk-db", "10"]
    with tempfile.TemporaryDirectory() as scratch:
        rings = Path(scratch) / "rings.json"
        for name, extra in [
            ("drawn traffic", []),
            ("given requests", given),
            ("drawn traffic, 10 dB limit", limit),
        ]:
            line: list[str | Path] = ["design", "--quick", "--rings", rings, *extra]
            designs, times = [], []
            for seed in range(10):
                rings.write_text(json.dumps({"rings": spread_rings(seed)}))
                before = cpu_seconds()
                timed_json(synfab, *line, "--instances", "1")
                times.append(cpu_seconds() - before)
                designs.append(timed_json(synfab, *line, "--instances", "200")[0])
            print(
                f"{len(designs)} planes, {name}: {gain(designs)}; CPU time "
                f"median {statistics.median(times):.2f} s, most {max(times):.2f} s"
            )


def main() -> None:
    parts = {"paper": paper, "groups": groups, "parking": parking, "quick": quick}
    parser = options(__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    args = parser.parse_args()
    for part in args.only:
        parts[part](args.synfab)


if __name__ == "__main__":
    main()
