"""Follows the first-day page literally, and every link in the manual."""

import os
import re
import subprocess
from pathlib import Path

import pytest

SYNFAB = Path(os.environ["SYNFAB"]).resolve()
ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]


@pytest.mark.parametrize("chip", ["", "single-ring"])
def test_the_first_day_page_works_as_written(chip, tmp_path):
    environment = {**os.environ, "PATH": f"{SYNFAB.parent}:{os.environ['PATH']}"}

    def follow(text, profile):
        blocks = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
        for line in blocks.replace("bench.yaml", profile).splitlines():
            if not (chip and "# fabric only" in line):
                line = line.replace("profile >", f"profile {chip} >")
                line = line.replace("--watch", "--watch --count 3")
                subprocess.run(
                    line, shell=True, cwd=tmp_path, env=environment, check=True
                )

    before, after = (ROOT / "docs/first-day.md").read_text().split("To rehearse")
    follow(before, "bench.yaml")
    rehearsal = re.search("`(synfab sim .*?)`", after)[1].split()
    with subprocess.Popen(
        rehearsal, cwd=tmp_path, env=environment, stdout=subprocess.PIPE
    ) as sim:
        try:
            sim.stdout.readline()
            follow(after, "served.yaml")
        finally:
            sim.terminate()
            sim.stdout.read()
    assert (tmp_path / "ring.h5").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            anchors = [
                re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in titles
            ]
            assert anchor in anchors, link
