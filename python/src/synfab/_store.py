"""Reads a data folder, and never changes it."""

import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ._errors import Error
from ._run import RECORD, Run

if TYPE_CHECKING:
    import xarray as xr

APPLICATION_ID = int.from_bytes(b"SYNF")
NEWEST_VERSION = 3


@contextmanager
def _opened(file: Path) -> Iterator[sqlite3.Connection]:
    if not file.is_file():
        raise Error(f"{file.parent} holds no store: there is no {file.name}")
    try:
        with ExitStack() as stack:
            readable = file
            # SQLite keeps an index of its log beside the file, even to read it.
            if not os.access(file.parent, os.W_OK):
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                for part in (file, file.with_name(f"{file.name}-wal")):
                    if part.exists():
                        shutil.copyfile(part, folder / part.name)
                readable = folder / file.name
            db = sqlite3.connect(f"{readable.as_uri()}?mode=ro", uri=True)
            stack.enter_context(closing(db))
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise Error(f"{file} is another program's database")
            if db.execute("PRAGMA user_version").fetchone()[0] > NEWEST_VERSION:
                raise Error(f"{file} is from a newer synfab: update this package")
            db.row_factory = sqlite3.Row
            yield db
    except (sqlite3.Error, OSError, ValueError) as cause:
        raise Error(f"{file} cannot be read: {cause}") from cause


class StoredRun(Run):
    """A run in a data folder. One that failed or was killed still has its readings."""

    def __init__(self, file: Path, row: sqlite3.Row) -> None:
        record = {key: dict(row).get(key) for key in RECORD}
        record["instruments"] = json.loads(row["instruments"])
        super().__init__(row["id"], json.loads(row["result"] or "{}"), record)
        self._file = file
        self.command: str = row["command"]
        self.status: str = row["status"]
        """`done`, `failed`, `stopped`, `interrupted` or `running`."""
        self.error: str | None = row["error"]

    @cached_property
    def readings(self) -> "dict[str, xr.Dataset]":
        """The raw readings of each kind that it took: `meter`, `sweep`, `scan` or `heaters`."""
        from ._readings import by_kind

        query = "SELECT * FROM readings WHERE run = ? ORDER BY id"
        with _opened(self._file) as db:
            return by_kind(db.execute(query, [self.id]))


def open_run(folder: str | os.PathLike[str], run: int) -> StoredRun:
    """Opens a run of a data folder, such as `synfab-data`. It needs no daemon."""
    file = Path(folder).expanduser().absolute() / "synfab.db"
    with _opened(file) as db:
        row = db.execute("SELECT * FROM runs WHERE id = ?", [int(run)]).fetchone()
        if row is None:
            raise Error(f"{folder} holds no run {run}; `synfab runs` lists them")
        return StoredRun(file, row)
