"""Drive a synfab bench from Python, and read its data with xarray.

NumPy and xarray are loaded only when a data set is first asked for.
"""

from ._bench import Bench, Connection, Harm, Request, Setting, connect
from ._errors import Error, JobFailed, Refused, Unreachable
from ._run import Run
from ._simulated import SimulatedBench, simulated
from ._store import StoredRun, open_run

__all__ = [
    "Bench",
    "Connection",
    "Error",
    "Harm",
    "JobFailed",
    "Refused",
    "Request",
    "Run",
    "Setting",
    "SimulatedBench",
    "StoredRun",
    "Unreachable",
    "connect",
    "open_run",
    "simulated",
]
