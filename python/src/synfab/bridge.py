"""Serve any instrument to synfab, through a small class around its Python driver.

`docs/bridge.md` lists the methods that each role needs. This file imports only the
standard library, so a copy of it is enough on the computer beside the instrument.
"""

import contextlib
import hmac
import ipaddress
import json
import math
import selectors
import socket
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

__all__ = ["serve"]

_PROTOCOL = 1
# No other attribute of the user's object can be reached from the network.
_METHODS = (
    *("prepare", "set_on", "is_on", "set_power_dbm", "power_dbm"),
    *("set_wavelength_nm", "wavelength_nm", "powers_mw", "sweep", "select", "selected"),
    *("set_v", "set_ma", "set_limits", "measure", "play", "stop", "peak_v"),
    *("set_frequency_hz", "frequency_hz", "set_phase_rad", "is_locked"),
    *("regulate", "set_point_c", "temperature_c", "current_limit_a", "alarm"),
)
_ATTRIBUTES = ("ports", "channels", "most_v", "most_ma", "resolution_nm")
_LONGEST_REQUEST = 1 << 16
_MOST_CLIENTS = 16
_PATIENCE_S = 10.0


@dataclass
class _Client:
    link: socket.socket
    since_s: float = field(default_factory=time.monotonic)
    unread: bytes = b""


def _plain(value: object) -> object:
    """As JSON can hold it: NumPy's arrays become lists, and NaN or infinity null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, int | float | str):
        return value
    raise TypeError(f"it gave a {type(value).__name__}, not a number, text or list")


class _Server:
    """One thread does all, since many vendors' libraries may be called from only one."""

    def __init__(self, instrument: object, token: str | None) -> None:
        self.instrument, self.token = instrument, token
        self.methods = [
            name for name in _METHODS if callable(getattr(type(instrument), name, None))
        ]
        self.clients: dict[socket.socket, _Client] = {}
        self.master: _Client | None = None
        self.selector = selectors.DefaultSelector()

    def run(self, listener: socket.socket) -> None:
        self.selector.register(listener, selectors.EVENT_READ)
        try:
            while True:
                # The time-out lets Ctrl-C through on Windows.
                for key, _ in self.selector.select(timeout=0.5):
                    if key.fileobj is listener:
                        self.accept(listener)
                    elif key.data.link in self.clients:
                        self.attend(key.data)
        finally:
            for client in list(self.clients.values()):
                self.drop(client)

    def accept(self, listener: socket.socket) -> None:
        strangers = [it for it in self.clients.values() if it is not self.master]
        if len(strangers) >= _MOST_CLIENTS:
            self.drop(min(strangers, key=lambda it: it.since_s))
        with contextlib.suppress(OSError):
            link, _ = listener.accept()
            link.settimeout(_PATIENCE_S)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.clients[link] = _Client(link)
            self.selector.register(link, selectors.EVENT_READ, self.clients[link])

    def drop(self, client: _Client) -> None:
        self.selector.unregister(client.link)
        del self.clients[client.link]
        client.link.close()
        if client is self.master:
            self.master = None

    def attend(self, client: _Client) -> None:
        """Runs each request that is whole. One that is cut short is never begun."""
        try:
            received = client.link.recv(_LONGEST_REQUEST)
            *lines, client.unread = (client.unread + received).split(b"\n")
            for line in lines:
                request = json.loads(line)
                known = client is self.master
                answer = self.obey(request) if known else self.greet(client, request)
                text = json.dumps({"id": request["id"], **answer})
                client.link.sendall(text.encode() + b"\n")
                if client is not self.master:
                    break
            else:
                if received and len(client.unread) <= _LONGEST_REQUEST:
                    return
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            pass
        self.drop(client)

    def greet(self, client: _Client, request: dict[str, Any]) -> dict[str, object]:
        if request["protocol"] != _PROTOCOL:
            return {"error": f"this bridge speaks protocol {_PROTOCOL}"}
        given = str(request.get("token", ""))
        if self.token and not hmac.compare_digest(given.encode(), self.token.encode()):
            return {"error": "the token is wrong or missing"}
        own = self.instrument
        try:
            hello = {
                "identity": str(getattr(own, "identity", type(own).__name__)),
                "serial_number": str(getattr(own, "serial_number", "")),
                "methods": self.methods,
                "attributes": {
                    it: _plain(getattr(own, it, None)) for it in _ATTRIBUTES
                },
            }
        except Exception as error:  # noqa: BLE001
            return _raised(error)
        # synfab connects anew after a fault. What it sent before must not run later.
        if self.master:
            self.drop(self.master)
        self.master = client
        return {"hello": hello}

    def obey(self, request: dict[str, Any]) -> dict[str, object]:
        calls = [(name, arguments) for name, *arguments in request["calls"]]
        for name, _ in calls:
            if name not in self.methods:
                return {"method": str(name), "error": "there is no such method"}
        values = []
        for name, arguments in calls:
            try:
                values.append(_plain(getattr(self.instrument, name)(*arguments)))
            except Exception as error:  # noqa: BLE001
                return {"method": name, **_raised(error)}
        return {"values": values}


def _raised(error: Exception) -> dict[str, object]:
    traceback.print_exception(error)
    return {"error": f"{type(error).__name__}: {error}"}


def _announce(address: str) -> None:
    print(f"Serving on {address}. Ctrl-C stops it.", file=sys.stderr, flush=True)


def serve(
    instrument: object,
    port: int,
    *,
    host: str = "127.0.0.1",
    token: str | None = None,
    ready: Callable[[str], object] = _announce,
) -> None:
    """Serves `instrument` until Ctrl-C, which leaves its outputs as they are.

    Any `host` but this computer's own needs a `token`. With a `port` of 0 the system
    chooses one. `ready` is given the address for the profile.
    """
    family, *_, address = socket.getaddrinfo(
        host or "0.0.0.0", port, type=socket.SOCK_STREAM
    )[0]
    if not token and not ipaddress.ip_address(address[0]).is_loopback:
        raise ValueError(f"other computers can reach {address[0]}, so give a token")
    with socket.create_server((str(address[0]), port), family=family) as listener:
        shown = f"[{address[0]}]" if family == socket.AF_INET6 else address[0]
        ready(f"{shown}:{listener.getsockname()[1]}")
        with contextlib.suppress(KeyboardInterrupt):
            _Server(instrument, token).run(listener)
