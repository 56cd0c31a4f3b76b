"""What the package raises. Each error's text is the reason, in the daemon's own words."""

from collections.abc import Sequence


class Error(Exception):
    """The base of the package's errors."""


class Unreachable(Error):
    """No daemon answered. A request that was already sent may have been carried out."""


class Refused(Error):
    """The daemon answered a request with an error."""

    def __init__(
        self,
        reason: str,
        kind: str = "failed",
        conflicts_with: Sequence[int] = (),
        fits_by_moving: Sequence[int] = (),
    ) -> None:
        super().__init__(reason)
        self.kind = kind
        """Such as `bad_request`, `conflict` or `not_ready`."""
        self.conflicts_with = list(conflicts_with)
        """The ids of the connections that are in the way."""
        self.fits_by_moving = list(fits_by_moving)
        """The ids of the connections that `allow_moves` would move."""


class JobFailed(Error):
    """A job was accepted, and then failed or was cancelled by someone else."""

    def __init__(
        self, reason: str, kind: str | None = None, run: int | None = None
    ) -> None:
        super().__init__(reason)
        self.kind = kind
        """Such as `refused`, `rejected`, `cancelled` or `fault`."""
        self.run = run
        """The stored run that holds its readings."""
