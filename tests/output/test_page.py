"""The page in headless Chromium."""

import json
import os
import shutil
from dataclasses import replace

import pytest
from output.cases import HEAT, HOSTILE, decay
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

import gark_fem
from gark_fem import OdeGoal

FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
FLAGS += " disable-component-update disable-sync" + " no-sandbox" * (os.geteuid() == 0)


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromedriver") and not os.environ.get("CI"):
        pytest.skip("Chromium and its chromedriver are not on the PATH.")
    options = webdriver.ChromeOptions()
    for flag in FLAGS.split():
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, Service(shutil.which("chromedriver"))) as driver:
        yield driver


def visit(browser, folder):
    """Open the page on a phone, and check what must hold for any page."""
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.get((folder / "report.html").as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script(
        "return [...document.images].every(i => i.naturalWidth > 0 && i.src.startsWith('data:'))"
    )
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    return json.loads((folder / "summary.json").read_text())


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent.trim())"
    return browser.execute_script(script, selector)


def numbers(browser, selector):
    return [float(text.replace("−", "-")) for text in texts(browser, selector)]


def test_the_numbers_are_those_of_the_json(browser, slab_run):
    summary = visit(browser, slab_run[0])
    error = summary["error"]
    assert numbers(browser, "[data-key=goal]") == pytest.approx([summary["goal"]], rel=1e-9)
    assert numbers(browser, "[data-key=extrapolated]") == pytest.approx(
        [error["extrapolated"]], rel=1e-3
    )
    value, bar = map(float, texts(browser, "[data-key=corrected_goal]")[0].split("±"))
    assert bar == pytest.approx(summary["error_bar"], rel=0.05)
    assert value == pytest.approx(summary["corrected_goal"], abs=0.05 * bar)
    shown = numbers(browser, ".budget td:nth-child(2)")
    parts = [*error["time"].values(), *error["space"].values(), error["initial"], error["total"]]
    assert [*shown[:5], shown[-1]] == pytest.approx(parts, rel=1e-3)
    goals = [cycle["goal"] for cycle in summary["cycles"]]
    assert numbers(browser, ".cycles td:nth-child(4)") == pytest.approx(goals, rel=1e-7)
    assert texts(browser, "[data-key=converged]") == ["✗ Tolerance not met"]
    assert texts(browser, "#command") == [summary["run"]["command"]]
    assert texts(browser, ".budget td")[0] == f"time: {HOSTILE[0]}"


def test_the_controls_step_through_cycles_and_slabs(browser, slab_run):
    def shown():
        (view,) = [v for v in browser.find_elements(By.CLASS_NAME, "view") if v.is_displayed()]
        cycle, slab = (int(view.get_attribute(f"data-{key}")) for key in ("cycle", "slab"))
        assert texts(browser, "output") == [f"cycle {cycle} of 2", f"slab {slab} of 2"]
        cells = slab_run[1].cycles[cycle - 1].meshes[slab - 1].num_cells()
        assert f"Mesh{cells} cells, shaded" in view.get_attribute("textContent")
        return cycle, slab

    visit(browser, slab_run[0])
    assert shown() == (2, 2)
    browser.find_element(By.CSS_SELECTOR, "#slab button").click()
    assert shown() == (2, 1)
    browser.find_element(By.CSS_SELECTOR, "#cycle input").send_keys(Keys.LEFT)
    assert shown() == (1, 1)
    browser.find_element(By.CSS_SELECTOR, "#cycle button:last-of-type").click()
    assert shown() == (2, 1)
    assert browser.get_log("browser") == []


def test_an_ode_with_two_goals_gets_curves_and_two_verdicts(browser, tmp_path):
    goals = {"../end": decay().goal, "<mean>": OdeGoal(running=lambda t, y: y[1])}
    result = gark_fem.estimate(replace(decay(), goal=goals), out=tmp_path)
    visit(browser, tmp_path)
    assert numbers(browser, "[data-key=goal]") == pytest.approx(list(result.goals.values()))
    assert texts(browser, "#curves h2") and not texts(browser, "#maps")
    assert "Error budget: <mean>" in texts(browser, "h2")
    assert (tmp_path / "figures" / "budget-2.pdf").is_file()


def test_one_dimension_gets_maps_of_space_and_time(browser, tmp_path):
    gark_fem.estimate(HEAT, settings={"shape": "line", "n": 8}, calibrate=False, out=tmp_path)
    visit(browser, tmp_path)
    assert texts(browser, ".advice code") == ["--tol", "--no-calibrate", "--calibrate"]
    assert "Up: t from 0 to 0.4" in texts(browser, ".view p")[0]
    assert {"Error: reaction", "Mesh", "Solution", "Adjoint"} <= {*texts(browser, "figcaption b")}


def test_a_gradient_gets_its_maps_and_no_budget(browser, tmp_path):
    gark_fem.gradient(HEAT, out=tmp_path)
    visit(browser, tmp_path)
    assert texts(browser, "figcaption b") == ["Mesh", "Solution", "Gradient"]
    assert "Error budget" not in texts(browser, "h2")
