"""A run's result, as data sets."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from ._errors import Error

if TYPE_CHECKING:
    import xarray as xr

# What an export holds besides the result.
RECORD = ("started", "note", "synfab", "profile", "instruments")


def has_export(result: dict[str, Any]) -> bool:
    return "detunings_ghz" in result or "outputs_dbm" in result


class Run:
    """What a job or a command found."""

    def __init__(self, id: int, result: dict[str, Any], record: dict[str, Any]) -> None:
        self.id = id
        self.result = result
        """All that the command prints with `--json`."""
        self._exported = result | {key: record.get(key) for key in RECORD}

    def __repr__(self) -> str:
        return f"<synfab run {self.id}>"

    @property
    def warnings(self) -> list[str]:
        return list(self.result.get("warnings", ()))

    def _need(self, key: str, what: str) -> dict[str, Any]:
        if key not in self.result:
            raise Error(f"run {self.id} holds no {what}")
        return self._exported

    @cached_property
    def transfer(self) -> "xr.Dataset":
        """A measurement's matrices and fitted model, laid out as the HDF5 export is."""
        from ._transfer import transfer

        return transfer(self._need("detunings_ghz", "measurement"))

    @cached_property
    def powers(self) -> "xr.Dataset":
        """A sweep's readings, laid out as the HDF5 export is."""
        from ._datasets import powers

        return powers(self._need("outputs_dbm", "sweep"))

    @cached_property
    def calibration(self) -> "xr.Dataset":
        """Each calibrated value along `part`, with its standard error as `NAME_sigma`."""
        from ._datasets import calibration

        return calibration(self._need("calibrations", "calibration"))
