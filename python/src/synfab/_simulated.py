"""A daemon on simulated instruments, for scripts and tests that must not touch a bench."""

import json
import os
import secrets
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from ._bench import Bench
from ._errors import Error

QUIT_S = 30


def _end(daemon: "subprocess.Popen[bytes]") -> None:
    daemon.terminate()
    try:
        daemon.communicate(timeout=QUIT_S)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.communicate()


class SimulatedBench(Bench):
    """A bench whose daemon ends with `close`, with its `with` block, or with Python."""

    def __init__(
        self, url: str, token: str, progress: bool, data: Path, held: ExitStack
    ) -> None:
        super().__init__(url, token=token, progress=progress)
        self.data = data
        """The data folder, for `open_run`."""
        self._release = weakref.finalize(self, held.close)

    def close(self) -> None:
        self._release()


def simulated(
    profile: str | os.PathLike[str] = "default",
    *,
    seed: int = 1,
    calibrated: bool = True,
    data: str | os.PathLike[str] | None = None,
    options: Sequence[str] = (),
    progress: bool = True,
) -> SimulatedBench:
    """Starts `synfab serve --sim` on a free local port, and waits until it is ready.

    Unless `calibrated`, it starts with everything off and nothing known of the chip.
    The program is `$SYNFAB`, or else `synfab` on the path. Without `data`, the data folder is a
    temporary one. `options` are more options of `serve`, such as `["--sim-chip", "drawn"]`.
    """
    name = os.environ.get("SYNFAB") or "synfab"
    program = shutil.which(name)
    if program is None:
        raise Error(f"cannot find the program `{name}`: install it, or set $SYNFAB")
    token = secrets.token_hex(24)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder = scratch / "data" if data is None else Path(data).absolute()
        command = [program, "serve", "--sim", "--json", "--listen=127.0.0.1:0"]
        command += [f"--profile={os.fspath(profile)}", f"--seed={seed}"]
        command += [f"--data={folder}", *options]
        command += [] if calibrated else ["--by-hand"]
        with (scratch / "log").open("wb") as log:
            daemon = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | {"SYNFAB_TOKEN": token},
                # Ctrl-C is to cancel a job, and not to end the daemon.
                start_new_session=True,
            )
        stack.callback(_end, daemon)
        first = daemon.stdout.readline() if daemon.stdout else b""
        if not first.startswith(b'{"') or "http" not in json.loads(first):
            daemon.wait(QUIT_S)
            said = (scratch / "log").read_text(errors="replace").strip()
            raise Error(said.removeprefix("error: ") or "the daemon did not start")
        url = json.loads(first)["http"]
        Bench(url, token=token, progress=progress).wait_until_ready()
        return SimulatedBench(url, token, progress, folder, stack.pop_all())
