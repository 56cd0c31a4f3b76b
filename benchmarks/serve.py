"""The daemon's answer times, and its memory under a crowd of clients. Needs Linux."""

import http.client
import json
import random
import statistics
import subprocess
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from common import options

CLIENTS = 50


class Client:
    def __init__(self, url: str, seed: int) -> None:
        self.link = http.client.HTTPConnection(url.removeprefix("http://"), timeout=300)
        self.random = random.Random(seed)
        self.mine: list[int] = []
        self.statuses: Counter[int] = Counter()
        self.last_ms = 0.0

    def call(self, method: str, route: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        start = time.perf_counter()
        headers = {"Content-Type": "application/json"}
        self.link.request(method, f"/api/v1/{route}", data, headers)
        answer = self.link.getresponse()
        text = answer.read()
        self.last_ms = 1e3 * (time.perf_counter() - start)
        self.statuses[answer.status] += 1
        return json.loads(text) if text else None

    def connect(self, allow_moves: bool = False) -> None:
        ends = {
            key: self.random.randint(1, 8) for key in ["input", "output", "channel"]
        }
        answer = self.call("POST", "connections", {**ends, "allow_moves": allow_moves})
        if "id" in answer:
            self.mine.append(answer["id"])

    def disconnect(self) -> None:
        link = self.mine.pop(self.random.randrange(len(self.mine)))
        self.call("DELETE", f"connections/{link}")

    def mix(self, requests: int) -> None:
        for _ in range(requests):
            draw = self.random.randrange(10)
            if draw < 4:
                self.connect(allow_moves=draw == 0)
            elif draw < 6 and self.mine:
                self.disconnect()
            else:
                routes = ["status", "connections", "jobs", "matrices", "spectrum"]
                self.call("GET", self.random.choice(routes))


def report(name: str, times_ms: list[float]) -> None:
    cuts = statistics.quantiles(times_ms, n=100, method="inclusive")
    spread = f"median {cuts[49]:.2f}, 99th percentile {cuts[98]:.2f}"
    print(f"{name}, {len(times_ms)} requests: {spread}, most {max(times_ms):.2f} ms")


def during_calibration(client: Client) -> None:
    times_ms = []
    while client.call("GET", "status")["phase"] == "busy":
        times_ms.append(client.last_ms)
        time.sleep(0.005)
    report("status during the first calibration", times_ms)


def decisions(client: Client, requests: int, allow_moves: bool) -> None:
    """One request after another, on a fabric that is kept at 12 connections or full."""
    times_ms = []
    for turn in range(requests):
        client.connect(allow_moves)
        times_ms.append(client.last_ms)
        if len(client.mine) > 12 or (turn % 8 == 0 and client.mine):
            client.disconnect()
    while client.mine:
        client.disconnect()
    report(f"decision with allow_moves {allow_moves}", times_ms)


def resident_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(it.split()[1]) for it in lines if it.startswith("VmRSS")) / 1024


def crowd(url: str, pid: int, requests: int) -> None:
    parts = 10
    clients = [Client(url, seed) for seed in range(CLIENTS)]
    memory_mb = [resident_mb(pid)]
    barrier = threading.Barrier(
        CLIENTS, lambda: memory_mb.append(resident_mb(pid)), 300
    )

    def work(client: Client) -> None:
        for _ in range(parts):
            client.mix(requests // CLIENTS // parts)
            barrier.wait()

    start = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(work, clients))
    seconds = time.perf_counter() - start
    statuses = sum((client.statuses for client in clients), Counter[int]())
    print(
        f"{CLIENTS} clients, {statuses.total()} requests in {seconds:.1f} s:", end=" "
    )
    print(dict(sorted(statuses.items())))
    print(
        "resident MB, before and after each tenth:", *(f"{it:.1f}" for it in memory_mb)
    )
    checked = clients[0].call("POST", "jobs?wait=true", {"kind": "check"})
    links = checked["result"]["connections"]
    held = {link for client in clients for link in client.mine}
    gap_db = max(abs(it["measured_db"] - it["predicted_db"]) for it in links)
    print(f"{len(links)} connections left, by light within {gap_db:.2f} dB")
    if {it["id"] for it in links} != held or set(statuses) - {200, 201, 204, 409}:
        raise SystemExit("the daemon and its clients disagree")


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--requests", type=int, default=10_000, help="of the crowd")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as data, open(f"{data}/log", "w") as log:
        command = [args.synfab, "serve", "--sim", "--json", "--data", data]
        command += ["--listen", "127.0.0.1:0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as daemon:
            try:
                assert daemon.stdout
                url = json.loads(daemon.stdout.readline())["http"]
                client = Client(url, CLIENTS)
                during_calibration(client)
                for allow_moves in [False, True]:
                    decisions(client, 3000, allow_moves)
                crowd(url, daemon.pid, args.requests)
            finally:
                daemon.terminate()


if __name__ == "__main__":
    main()
