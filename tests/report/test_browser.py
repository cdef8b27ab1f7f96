"""The report in headless Chromium, with no network."""

import base64
import os
import shutil
import subprocess

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait
from small_studies import one_pipe, plant

import gridheat as gh

pytestmark = pytest.mark.slow

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
NEXT_PICTURE = "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"


@pytest.fixture(scope="module")
def chromium():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None or shutil.which("chromedriver") is None:
        pytest.skip("no browser: install Chromium and chromedriver (Debian: chromium, chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.set_network_conditions(offline=True, latency=0, throughput=0)
        yield driver


class Page:
    def __init__(self, driver, path, width):
        self.driver, self.run = driver, driver.execute_script
        screen = {"width": width, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        driver.get(path.as_uri())
        self.wait("document.body.dataset.ready")

    def wait(self, condition):
        self.until(lambda: self.run(f"return {condition}"))

    def until(self, check):
        WebDriverWait(self.driver, 30, 0.05).until(lambda _: check())

    def all(self, selector):
        self.driver.execute_async_script(NEXT_PICTURE)
        return self.driver.find_elements("css selector", selector)

    def press(self, words):
        next(button for button in self.all("button") if button.text == words).click()

    def maps(self):
        return [self.run("return arguments[0].toDataURL()", canvas) for canvas in self.all(".stage canvas")]

    def slide_to(self, step):
        self.all("input[type=range]")[0].send_keys(Keys.HOME + Keys.ARROW_RIGHT * step)

    def hover(self, element, x=0, y=0):
        self.run("arguments[0].scrollIntoView({block: 'center'})", element)
        ActionChains(self.driver, duration=0).move_to_element_with_offset(element, x, y).perform()

    def tip_at(self, node):
        """What hovering over a node of the first network tells."""
        place = """const { drawing: d, scene } = player.panels[0], i = scene.keys.indexOf(arguments[0]);
                   return [d.x[i] - d.width / 2, d.y[i] - d.height / 2].map(Math.round)"""
        self.hover(self.all(".stage canvas")[0], *self.run(place, node))
        return self.all(".tip")[0].text


@pytest.fixture
def opened(chromium, tmp_path):
    """Opens a report. Afterwards the console must be empty, and nothing may have been fetched."""
    yield lambda source, width=1280: Page(chromium, source.write_report(tmp_path), width)
    assert chromium.get_log("browser") == []
    assert chromium.execute_script("return performance.getEntriesByType('resource').map(r => r.name)") == []


def test_the_slider_changes_both_maps_and_hovering_gives_that_steps_values(opened, result_of):
    result = result_of("p6h6")
    page = opened(result)
    page.slide_to(3)
    night = page.maps()
    page.slide_to(19)
    assert [before != after for before, after in zip(night, page.maps(), strict=True)] == [True, True]
    assert page.all("output")[0].text.startswith("19:00–20:00")
    tip = page.tip_at("n4")
    assert f"supply {result.node_supply_c['n4'].iloc[19]:.1f} °C" in tip
    assert f"Consumer c4\nheat {result.consumer_heat_mw['c4'].iloc[19]:.1f} MW" in tip
    page.slide_to(3)
    assert page.maps() == night


def test_the_controls_work(opened, result_of, tmp_path):
    page = opened(result_of("town"))
    seen = [page.maps()[0]]
    for words in ("Return", "Flow", "+"):
        page.press(words)
        seen.append(page.maps()[0])
    assert len(set(seen)) == 4
    page.press("Fit")
    assert page.maps()[0] == seen[2]

    page.slide_to(0)
    page.all(".play")[0].click()
    page.wait("document.querySelector('input[type=range]').value > 0")
    page.all(".play")[0].click()

    page.press("Curtailed")
    page.wait("document.querySelector('.chart').data.find(trace => trace.name === 'Curtailed').visible === false")
    page.driver.execute_cdp_cmd("Page.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    page.press("Save SVG")
    page.until((tmp_path / "power-dispatch.svg").exists)
    assert "Power (MW)" in (tmp_path / "power-dispatch.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "kind", ["three networks", "everything", "stages", "relaxed", "simulated", "one bus", "year", "odd names"]
)
def test_every_kind_of_result_draws_and_fits_a_phone(opened, result_of, kind):
    page = opened(result_of(kind), width=375)
    drawn = "return [...document.querySelectorAll('.chart')].map(c => c.querySelectorAll('.trace path').length > 0)"
    assert set(page.run(drawn)) == {True}
    painted = (
        "const c = arguments[0]; return c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(Boolean)"
    )
    assert {page.run(painted, canvas) for canvas in page.all(".stage canvas")} == {True}
    assert page.run("return document.documentElement.scrollWidth") <= 375


def test_names_stay_text(opened, result_of, odd_name):
    page = opened(result_of("odd names"))
    assert page.all("h1")[0].text.startswith(odd_name)
    assert f"Station {odd_name}" in page.tip_at(odd_name)
    assert any(odd_name[:20] in button.text for button in page.all(".legend button"))
    assert any(odd_name in title.text for title in page.all(".ytitle"))
    page.hover(page.all(".chart")[0])
    page.wait("document.querySelector('.hoverlayer').textContent.includes('<img src=x')")
    assert page.all("#made, img") == []


def test_a_comparison_switches_the_map_between_cases_and_tells_why_one_failed(opened, comparison, odd_name):
    page = opened(comparison, width=375)
    with_storage = page.maps()
    page.press("No storage")
    assert page.maps()[0] != with_storage[0]
    assert page.all(".gh-note")[0].text == f"Warning: Other: Infeasible. {odd_name}"
    assert page.all("#made, img") == []
    assert page.run("return document.documentElement.scrollWidth") <= 375


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not installed (Debian: poppler-utils)")
def test_a_wide_plan_is_printed_whole_on_a4(opened, tmp_path):
    study = plant([5000] * 24)
    study.power.change("generators", "gas", max_p_mw=5000)
    for number in range(30):
        study.power.add_generator(f"Engine in the old harbour building no {number}", "b", max_p_mw=101 + number)
    page = opened(gh.solve(study))
    printed = page.driver.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})
    (tmp_path / "plan.pdf").write_bytes(base64.b64decode(printed["data"]))
    pages = subprocess.check_output(["pdftotext", "-layout", tmp_path / "plan.pdf", "-"], text=True).split("\f")
    words = " ".join(pages).split()
    assert [words.count(str(101 + number)) for number in range(30)] == [24] * 30
    assert not {text.split()[-1] for text in pages if text.strip()} & {"Plan", "Map", "Dispatch"}
    assert "(A4)" in subprocess.check_output(["pdfinfo", tmp_path / "plan.pdf"], text=True)
    page.wait("document.querySelector('.chart svg').getBoundingClientRect().width !== 680")


def test_the_search_and_a_tiles_link_find_an_element_on_the_map(opened, result_of):
    result = result_of("town")
    page, last = opened(result), result.consumer_heat_mw.columns[-1]
    (link,) = page.all("[data-find]:not(#bottlenecks *)")
    link.click()
    assert f"Consumer {link.get_attribute('data-find')}" in page.all(".tip")[0].text
    (box,) = page.all(".search input")
    pipe = result.pipe_flow_kg_s.columns[7]
    for words, tip in ((last, f"Consumer {last}"), (pipe, f"Pipe {pipe}")):
        box.clear()
        box.send_keys(words)
        assert tip in page.all(".tip")[0].text
    box.send_keys("nowhere")
    assert page.all(".search small")[0].text == "No such name"


def test_the_maps_clock_tells_the_repeated_hour(opened):
    study = one_pipe([8] * 4, [40] * 4)
    study.profiles.index = pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin")
    page, seen = opened(gh.solve(study)), []
    for step in (1, 2):
        page.slide_to(step)
        seen.append(page.all("output")[0].text.splitlines()[0])
    assert seen == ["02:00–03:00 CEST", "02:00–03:00 CET"]
