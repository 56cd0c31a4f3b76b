"""Requests to a daemon. They follow no redirect and use no proxy, so the token goes nowhere else."""

import json
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import urlsplit

from ._errors import Refused, Unreachable

CONNECT_S = 10
# The slowest answer is to a stop, which retries an instrument that is hung.
ANSWER_S = 300


def _plain(value: Any) -> Any:
    """NumPy's and xarray's numbers and arrays, and ranges, as JSON has them."""
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "__array__"):
        return value.__array__().tolist()
    raise TypeError(f"{value!r} cannot be sent to the daemon")


class Client:
    def __init__(self, url: str, token: str | None) -> None:
        self._address = urlsplit(url if "://" in url else f"http://{url}")
        scheme, host = self._address.scheme, self._address.hostname
        if scheme not in ("http", "https") or not host or "@" in self._address.netloc:
            raise ValueError("give an address such as http://127.0.0.1:8750")
        self.url = self._address.geturl().rstrip("/")
        self._headers = {"Content-Type": "application/json"}
        if token := (token or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise ValueError("a token is one line of ASCII")
            self._headers["Authorization"] = f"Bearer {token}"

    def call(self, method: str, route: str, body: object = None) -> Any:
        answer = self.fetch(method, route, body)
        try:
            return json.loads(answer or "null")
        except ValueError:
            raise Unreachable(f"{self.url} does not answer as synfab does") from None

    def fetch(self, method: str, route: str, body: object = None) -> bytes:
        text = None
        if body is not None:
            text = json.dumps(body, default=_plain, allow_nan=False)
        path = f"{self._address.path.rstrip('/')}/api/v1/{route}"
        kind = HTTPSConnection if self._address.scheme == "https" else HTTPConnection
        try:
            with closing(kind(self._address.netloc, timeout=CONNECT_S)) as link:
                link.connect()
                link.sock.settimeout(ANSWER_S)
                link.request(method, path, text, self._headers)
                answer = link.getresponse()
                content = answer.read()
        except (OSError, HTTPException) as cause:
            reason = f"no answer from `synfab serve` at {self.url}: {cause}"
            raise Unreachable(reason) from None
        if answer.status < 300:
            return content
        try:
            said = json.loads(content)
            others = said.get("conflicts_with", ()), said.get("fits_by_moving", ())
            refusal = Refused(said["reason"], said["error"], *others)
        except (ValueError, KeyError, AttributeError):
            reason = f"{self.url} answered {answer.status} {answer.reason}"
            raise Unreachable(f"{reason}, and not as synfab does") from None
        raise refusal
