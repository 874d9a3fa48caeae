import re
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.strategies import arc
from tests.tools.browser import drawn_page
from trailbed.core.innovations import Innovations
from trailbed.core.recording import Recording
from trailbed.scenarios import run
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.tools.report.consistency_plots import gating_figure
from trailbed.tools.results import save

NAME = '<img src=x onerror="alert(1)"> & [bold]\x1b'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    content = {
        "name": NAME,
        "description": "</pre><script>alert(2)</script>",
        "route": {"shape": "open", "length": 20},
        "rig": {"stereo": {"scale": 0.5, "rate": 10}},
        "events": [{"type": "slip", "from": "5 m", "to": "10 m"}],
        "expect": {"ekf-local.coverage": "> 0.9"},
    }
    folder = tmp_path_factory.mktemp("report")
    save(run(build_scenario(content)), folder)
    return folder


def test_users_text_stays_text(folder):
    page = (folder / "report.html").read_text()
    assert "<img src=x" not in page
    assert "<script>alert" not in page
    suite = ElementTree.parse(folder / "junit.xml").find("testsuite")
    assert suite.get("name") == NAME.replace("\x1b", "\N{REPLACEMENT CHARACTER}")


def test_a_browser_draws_every_part_from_the_one_file(folder):
    page = drawn_page(folder / "report.html")
    # Trajectories, errors, one filter's gating, three filters' consistency, and four diagnostics.
    assert page.count("data-figure=") == 2 + 1 + 3 + 4
    assert page.count('<img src="data:') == 2 * 6
    assert 'class="voxels drawn"' in page
    assert page.count('data-title="Zoom"') == page.count("data-figure=")
    assert "Share chart" not in page


def test_many_estimators_are_shared_out_among_tables_that_fit_the_page(tmp_path):
    filters = [{"name": "ekf-local", "label": f"local-{each}"} for each in range(6)]
    content = {"route": {"shape": "open", "length": 20}, "rig": {"stereo": None}}
    save(run(build_scenario(content | {"estimators": [*filters, "ekf-global"]})), tmp_path)
    page = (tmp_path / "report.html").read_text()
    first, second = re.findall('<table class="metrics">(.*?)</table>', page, re.DOTALL)
    assert first.count("<th>local-") == second.count("<th>local-") == 3
    assert "<th>ekf-global" in second
    assert "nis_gps" in second
    assert "nis_gps" not in first


def test_the_gating_plot_has_a_bar_for_each_run_of_one_decision():
    stamps = np.array([1, 2, 3, 4, 5, 9, 10]) * 10**9
    innovations = Innovations(
        stamps, np.ones(7), np.ones(7, int), np.array([1, 1, 0, 0, 1, 1, 1], bool)
    )
    recording = Recording({}, truth=arc(10))
    accepted, rejected = gating_figure(recording, {"gps": innovations}).data
    assert (list(accepted.base), list(accepted.x)) == ([0, 4, 8], [2, 1, 2])
    assert (list(rejected.base), list(rejected.x)) == ([2], [2])
