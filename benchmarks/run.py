"""Wall time and peak memory of `synfab run --sim`, from cold and with fresh calibrations."""

import resource
import tempfile

from common import options, timed_json


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--chips", type=int, default=20, help="run chips 1 to this")
    parser.add_argument("--profile", default="default", help="a built-in profile")
    parser.add_argument("--sim-chip", default="plain", help="plain, drawn or a file")
    args = parser.parse_args()
    print("chip  cold: wall s, bench min   fresh: wall s, bench min")
    for seed in range(1, args.chips + 1):
        row = f"{seed:4}"
        with tempfile.TemporaryDirectory() as data:
            for _ in ("cold", "fresh"):
                command = ["run", "--sim", "--seed", str(seed), "--data", data]
                command += ["--profile", args.profile, "--sim-chip", args.sim_chip]
                result, wall_s = timed_json(args.synfab, *command)
                row += f"{wall_s:14.2f}{result['bench']['seconds'] / 60:12.2f}"
        print(row, flush=True)
    peak_kb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"peak memory of any run: {peak_kb / 1000:.0f} MB")


if __name__ == "__main__":
    main()
