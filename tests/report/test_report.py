import csv
import html
import json
import os
import re
import subprocess
from xml.etree import ElementTree

import pytest
from helpers import coin

import chronicle_bridge as cb
from chronicle_bridge.results import cells, render

NAME = '=</td><script>document.title="x"</script> $\\frac{ & 50%_\x07'
PROBE = """<!DOCTYPE html><iframe src="run/report.html" width="WIDTH" height="900" onload="
const page = this.contentDocument, root = page.documentElement;
document.body.textContent = JSON.stringify({
  images: [...page.images].map(image => image.naturalWidth), scripts: page.scripts.length, title: page.title,
  overflow: root.scrollWidth - root.clientWidth,
  fetched: this.contentWindow.performance.getEntriesByType('resource').length})"></iframe>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "run"
    problem = cb.build_problem(coin(". .", **{NAME: 0.5, "_b 鷺": 0.25}) | {"name": NAME})
    solvers = ["pointbased", "random", "exact", (NAME, lambda belief, story_state: 0)]
    cb.compare(problem, solvers=solvers, episodes=100, out=path)
    return path


def test_every_figure_is_saved_in_both_forms(folder):
    kinds = {path.stem.split(".")[1].partition("-")[2] for path in folder.glob("figures/*.svg")}
    assert kinds == {"means", "differences", "time", "steps", "stories", "world-1", "story"}
    for path in folder.glob("figures/*.svg"):
        assert not any(element.tag.endswith("script") for element in ElementTree.parse(path).iter())
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert "_b 鷺" in next(folder.glob("figures/*stories.svg")).read_text()


def test_names_stay_text(folder):
    page = (folder / "report.html").read_text()
    assert "<script" not in page
    assert html.escape(cells.printable(NAME)) in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    for name in ("results.csv", "episodes.csv"):
        with (folder / name).open(newline="") as stream:
            assert next(csv.DictReader(stream))["problem"] == f"'{NAME}"
    assert r"\$\textbackslash{}frac\{ \& 50\%\_" in (folder / "results.tex").read_text()


def test_negative_numbers_stay_numbers():
    assert render.as_csv(["a", "b"], [[-1.5, "-1+1"]]) == "a,b\r\n-1.5,'-1+1\r\n"


def test_the_report_can_be_written_again(folder, cli):
    paths = [folder / "report.html", *folder.glob("*.csv"), *folder.glob("figures/*")]
    before = [path.read_bytes() for path in paths]
    for path in paths:
        path.unlink()
    cli("report", folder)
    assert [path.read_bytes() for path in paths] == before


def test_a_report_with_nothing_to_plot(tmp_path):
    cb.compare(["oulu", cb.build_problem(coin(".*", a=1))], solvers=["exact", "random"], max_steps=1, out=tmp_path)
    assert "2000 unfinished" in (tmp_path / "report.html").read_text()


@pytest.mark.browser
@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_in_a_browser(folder, tmp_path, width):
    (probe := folder.parent / f"probe-{width}.html").write_text(PROBE.replace("WIDTH", str(width)))
    command = ["chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    command += ["--disable-background-networking", "--disable-component-update", f"--user-data-dir={tmp_path}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + ["--allow-file-access-from-files", "--dump-dom"]
    dom = subprocess.run([*command, probe.as_uri()], capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert len(seen["images"]) == 7
    assert min(seen["images"]) > 0
    assert (seen["scripts"], seen["fetched"], seen["overflow"]) == (0, 0, 0)
    assert seen["title"].startswith("Chronicle Bridge: =</td><script>")
