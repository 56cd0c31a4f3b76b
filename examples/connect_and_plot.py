"""Connect two ports through a running `synfab serve`, measure, and plot."""

import argparse
import json
import os
import urllib.error
import urllib.request
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("url", nargs="?", default="http://127.0.0.1:8750")
parser.add_argument("--out", default="connection.png")
args = parser.parse_args()


def call(method: str, route: str, body: object = None) -> Any:
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get("SYNFAB_TOKEN"):
        headers["Authorization"] = f"Bearer {token}"
    data = None if body is None else json.dumps(body).encode()
    url = f"{args.url}/api/v1/{route}"
    request = urllib.request.Request(url, data, headers, method=method)
    try:
        with urllib.request.urlopen(request) as answer:
            return json.loads(answer.read() or "null")
    except urllib.error.HTTPError as refusal:
        raise SystemExit(json.load(refusal)["reason"]) from None


# A daemon that has just started is still calibrating.
if job := call("GET", "status")["job"]:
    call("GET", f"jobs/{job['id']}?wait=true")

link = call("POST", "connections?wait=true", {"input": 1, "output": 4, "channel": 3})
try:
    call("POST", "jobs?wait=true", {"kind": "check"})
    link = call("GET", f"connections/{link['id']}")
    spectrum = call("GET", "spectrum")
    transfer = call("GET", "matrices")[link["ring"] - 1]["transfer"]
finally:
    call("DELETE", f"connections/{link['id']}")
print(f"{link['state']}: predicted {link['predicted_db']:.2f} dB,", end=" ")
print(f"measured {link['measured_db']:.2f} dB")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
left.plot(np.array(spectrum["frequency_ghz"]) / 1e3, spectrum["power_dbm"])
left.set(title=f"Last sweep: {spectrum['step']}", xlabel="THz", ylabel="dBm")
left.set_ylim(-70, 0)
left.locator_params(axis="x", nbins=5)
channels = np.arange(1, len(transfer) + 1)
image = right.pcolormesh(channels, channels, 10 * np.log10(transfer), vmin=-40, vmax=0)
right.set(title=f"Ring {link['ring']}", xlabel="Input channel", ylabel="Output channel")
right.invert_yaxis()
figure.colorbar(image, label="Delivered power, dB")
figure.savefig(args.out)
