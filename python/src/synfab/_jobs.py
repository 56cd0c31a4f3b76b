"""Follows a job to its end."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ._errors import JobFailed, Refused
from ._http import Client

POLL_S = 0.1
# A job that is shorter than this shows no progress.
QUIET_S = 1.0
BAR_WIDTH = 20


class Progress:
    """On standard error: a bar in a terminal or a notebook, and a line for each step in a log."""

    def __init__(self) -> None:
        self._began_s = time.monotonic()
        self._redraws = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._shown = ""

    def show(self, job: dict[str, Any]) -> None:
        if time.monotonic() - self._began_s < QUIET_S:
            return
        step = job["progress"]
        line = (
            f"{job['kind']}: {step['step'] if step else job['reason'] or job['state']}"
        )
        if self._redraws and step and step["expected_readings"]:
            share = min(step["readings"] / step["expected_readings"], 1)
            line += f" [{'#' * round(share * BAR_WIDTH):{BAR_WIDTH}}] {share:4.0%}"
        if line != self._shown:
            self._write(line)

    def clear(self) -> None:
        if self._redraws and self._shown:
            self._write("")

    def _write(self, line: str) -> None:
        padded = line.ljust(len(self._shown))
        text = f"\r{padded}\r{line}" if self._redraws else f"{line}\n"
        print(text, end="", file=sys.stderr, flush=True)
        self._shown = line


def follow(client: Client, job: dict[str, Any], progress: bool) -> dict[str, Any]:
    """The job, once it has ended."""
    bar, pause_s = Progress(), POLL_S / 32
    try:
        while job["state"] in ("queued", "running"):
            if progress:
                bar.show(job)
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, POLL_S)
            job = client.call("GET", f"jobs/{job['id']}")
    finally:
        bar.clear()
    return job


def perform(client: Client, request: dict[str, Any], progress: bool) -> dict[str, Any]:
    """The job, once it is done. Ctrl-C cancels it."""
    # Ctrl-C cannot reach another thread, so it never leaves a job whose id is unknown.
    with ThreadPoolExecutor(1) as pool:
        accepted = pool.submit(client.call, "POST", "jobs", request)
        try:
            job = follow(client, accepted.result(), progress)
        except KeyboardInterrupt:
            # It may have been refused, or have ended just now.
            with suppress(Refused):
                client.call("DELETE", f"jobs/{accepted.result()['id']}?wait=true")
            raise
    if job["state"] != "done":
        raise JobFailed(job["reason"], job["failure"], job["run"])
    return job
