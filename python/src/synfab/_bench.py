"""A bench, as its daemon offers it."""

import os
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from ._errors import Error
from ._http import Client
from ._jobs import POLL_S, follow, perform
from ._run import Run, has_export

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

Setting = bool | int | float | str
IfLive = Literal["refuse", "wait", "disturb"]
EXPORTS = {
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".nc": "hdf5",
    ".csv": "csv",
    ".json": "json",
}


class Request(NamedTuple):
    """A connection to ask for. Without `output_channel`, the router chooses."""

    input: int
    output: int
    channel: int
    output_channel: int | None = None


class Harm(NamedTuple):
    """How a new connection lowered the signal over crosstalk of connection `id`."""

    id: int
    before_db: float | None
    after_db: float


@dataclass(frozen=True)
class Connection:
    """A connection as it stood when the daemon answered."""

    id: int
    input: int
    output: int
    channel: int
    output_channel: int | None
    state: str
    """`tuning`, `connected`, `degraded` or `failed`."""
    reason: str | None
    warning: str | None
    predicted_db: float | None
    measured_db: float | None
    signal_to_crosstalk_db: float | None
    ring: int | None
    moved: tuple[int, ...]
    """From `Bench.connect`: the connections that moved to make room."""
    harms: tuple[Harm, ...]
    """From `Bench.connect`: the connections to which it adds crosstalk."""


def _connection(said: dict[str, Any]) -> Connection:
    known: dict[str, Any] = {it.name: said.get(it.name) for it in fields(Connection)}
    harms = (Harm(*map(harm.get, Harm._fields)) for harm in said.get("harms", ()))
    changes: dict[str, Any] = {
        "moved": tuple(said.get("moved", ())),
        "harms": tuple(harms),
    }
    return Connection(**known | changes)


def _given(values: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in values.items() if value is not None}


def _listed(values: "ArrayLike | None") -> object:
    """A lone number stands for a list of one."""
    import numpy as np

    return None if values is None else np.atleast_1d(values)


class Bench:
    """Ports, channels, MZIs and rings count from 1.

    A method that queues a job returns when the job has ended, and Ctrl-C cancels the job.
    `if_live` says what to do if it would interrupt connections.
    """

    def __init__(self, url: str, *, token: str | None, progress: bool) -> None:
        self._client = Client(url, token)
        self.url = self._client.url
        """Also the address of the daemon's page."""
        self.progress = progress
        """Whether long jobs show their progress on standard error."""

    def __repr__(self) -> str:
        return f"<synfab bench at {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leaves the bench as it is, since others may be using it. `stop` switches it off."""

    def status(self) -> dict[str, Any]:
        """The daemon's phase, its running job, and the age of each calibration."""
        return dict(self._client.call("GET", "status"))

    def health(self) -> list[dict[str, Any]]:
        """The verdict on each part of the chip: `part`, `grade` and `figure`."""
        return list(self._client.call("GET", "health")["verdict"])

    def wait_until_ready(self) -> None:
        """Waits for the job that has the bench, such as the first calibration.

        Ctrl-C ends the wait, and leaves that job running.
        """
        while (status := self.status())["phase"] in ("busy", "stopping"):
            if status["job"]:
                follow(self._client, status["job"], self.progress)
            else:
                time.sleep(POLL_S)
        if status["phase"] in ("stopped", "failed"):
            raise Error(f"not ready: {status['reason']}")

    def stop(self) -> None:
        """Cancels every job, and returns when RF, laser and heaters are off."""
        self._client.call("POST", "stop")

    def resume(self) -> None:
        """After a stop, a failure or `set`: calibrates, and restores the connections."""
        self._client.call("POST", "resume")
        self.wait_until_ready()

    def settings(self) -> dict[str, Setting | None]:
        """Every setting by its name."""
        return dict(self._client.call("GET", "bench")["settings"])

    def set(
        self, settings: Mapping[str, Setting], *, if_live: IfLive = "refuse"
    ) -> dict[str, Setting]:
        """Sets all of `settings` or none, and gives the values that were taken."""
        job = {"kind": "set", "settings": dict(settings), "if_live": if_live}
        taken = perform(self._client, job, self.progress)["result"]
        for warning in taken["warnings"]:
            warnings.warn(warning, stacklevel=2)
        return dict(taken["settings"])

    def read(self) -> "xr.DataArray":
        """The power at each output in dBm; NaN where it is dark."""
        from ._datasets import outputs

        return outputs(self._client.call("GET", "bench")["outputs_dbm"])

    def sweep(
        self,
        name: str,
        first: float,
        last: float,
        step: float,
        *,
        analyser: bool = False,
        if_live: IfLive = "refuse",
        note: str | None = None,
    ) -> Run:
        """Steps one setting against the meter, and puts it back. See `Run.powers`."""
        span = {"name": name, "first": first, "last": last, "step": step}
        return self.job("sweep", **span, analyser=analyser, if_live=if_live, note=note)

    def calibrate(
        self,
        *steps: str,
        all: bool = False,
        if_live: IfLive = "refuse",
        note: str | None = None,
    ) -> Run:
        """Redoes `steps`, or `all`, and whatever is stale. See `Run.calibration`."""
        return self.job("calibrate", steps=steps, all=all, if_live=if_live, note=note)

    def measure(
        self,
        *,
        rings: "ArrayLike | None" = None,
        j_ghz: "ArrayLike | None" = None,
        tone_v: "ArrayLike | None" = None,
        phase_rad: "ArrayLike | None" = None,
        fsr_ghz: float | None = None,
        detunings_ghz: "ArrayLike | None" = None,
        repeats: int = 1,
        phases: Literal["measured", "fitted", "none"] | None = None,
        if_live: IfLive = "refuse",
        note: str | None = None,
    ) -> Run:
        """Measures the rings' matrices, as `synfab measure` does. See `Run.transfer`."""
        settings = {
            "rings": _listed(rings),
            "j_ghz": _listed(j_ghz),
            "tone_v": _listed(tone_v),
            "phase_rad": _listed(phase_rad),
            "fsr_ghz": fsr_ghz,
            "detunings_ghz": _listed(detunings_ghz),
            "repeats": repeats,
            "phases": phases,
        }
        return self.job(
            "measure", settings=_given(settings), if_live=if_live, note=note
        )

    def job(self, kind: str, **fields: object) -> Run:
        """Any job of the HTTP interface, such as `job("design", apply=True)`."""
        job = perform(self._client, {"kind": kind} | _given(fields), self.progress)
        return self._run(job["run"], job["result"])

    def open_run(self, run: int) -> Run:
        """An earlier run, from the daemon's store."""
        return self._run(int(run), self._client.call("GET", f"runs/{int(run)}"))

    def _run(self, run: int, result: dict[str, Any]) -> Run:
        # Only the export has the profile and the instruments, and the daemon may be gone later.
        if has_export(result):
            export = self._client.call("GET", f"runs/{run}/export?format=json")
            return Run(run, result, export)
        return Run(run, result, {})

    def export(self, run: Run | int, file: str | os.PathLike[str]) -> None:
        """Writes a run to a new file, whose ending sets the format: .h5, .csv or .json."""
        path, number = Path(file), run.id if isinstance(run, Run) else int(run)
        if (kind := EXPORTS.get(path.suffix.lower())) is None:
            raise ValueError(f"{path}: end the name in .h5, .csv or .json")
        content = self._client.fetch("GET", f"runs/{number}/export?format={kind}")
        with path.open("xb") as out:
            out.write(content)

    def connections(self) -> list[Connection]:
        return [_connection(it) for it in self._client.call("GET", "connections")]

    def connect(
        self,
        input: int,
        output: int,
        channel: int,
        output_channel: int | None = None,
        *,
        allow_moves: bool = False,
    ) -> Connection:
        """Adds a connection, and returns when it has been measured by light."""
        request = Request(input, output, channel, output_channel)._asdict()
        body = request | {"allow_moves": allow_moves}
        return _connection(self._client.call("POST", "connections?wait=true", body))

    def disconnect(self, connection: Connection | int) -> None:
        number = connection.id if isinstance(connection, Connection) else connection
        self._client.call("DELETE", f"connections/{int(number)}")

    def replace_connections(
        self, requests: Iterable[Iterable[Any]]
    ) -> list[Connection]:
        """Puts `requests` in place of every connection, all or nothing. `[]` clears the map.

        Each is a `Request`, or a row of its three or four numbers.
        """
        body = [Request(*request)._asdict() for request in requests]
        self._client.call("PUT", "connections", body)
        return [
            _connection(self._client.call("GET", f"connections/{it.id}?wait=true"))
            for it in self.connections()
        ]


def connect(
    url: str = "http://127.0.0.1:8750",
    *,
    token: str | None = None,
    progress: bool = True,
) -> Bench:
    """The bench that `synfab serve` holds at `url`. The token defaults to `$SYNFAB_TOKEN`."""
    bench = Bench(url, token=token or os.environ.get("SYNFAB_TOKEN"), progress=progress)
    bench.status()
    return bench
