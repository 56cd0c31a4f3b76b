"""What the benchmarks share: their options, and a timed call of the program."""

import argparse
import json
import subprocess
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--synfab",
        type=lambda text: Path(text).resolve(),
        default=ROOT / "target/release/synfab",
        help="the program to measure",
    )
    return parser


def timed_json(synfab: Path, *args: str | Path) -> tuple[Any, float]:
    """The command's JSON document, and the wall time of the whole process in seconds."""
    start = time.perf_counter()
    ended = subprocess.run([synfab, *args, "--json"], capture_output=True, check=False)
    seconds = time.perf_counter() - start
    if ended.returncode != 0:
        raise RuntimeError(f"{args}: {ended.stderr.decode()}")
    return json.loads(ended.stdout), seconds
