"""Each kind of report, in a real browser."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tideover.envs import Cost, Scenario, Store
from tideover.evaluation import evaluate
from tideover.sizing import size, study
from tideover.traces import Trace

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), ""
)
NAMES = ["<script>document.title='ran'</script>", "a_store_with_a_long_unbroken_name_" * 3]
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="no Chromium is installed")]

OFF_SCREEN = """() => [...document.querySelectorAll("h1, p, td, pre, img, figcaption")]
    .filter(part => part.getBoundingClientRect().right > innerWidth
        || part.scrollWidth > part.clientWidth + 1)
    .map(part => part.outerHTML.slice(0, 100))"""
LABEL = """cell => getComputedStyle(cell, "::before").content"""


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    days = np.arange(540)
    trace = Trace(25 - 30 * np.cos(days / 58) + 45 * np.sin(days / 1.3), step_hours=24)
    stores = [
        Store(name, 9e3, 30, 30, 0.5, cost=Cost(1, 400, 800), fixed=("input_gw",)) for name in NAMES
    ]
    scenario = Scenario(stores, trace, "<b>north</b> & south", 24)
    evaluate(scenario, foresight=True).save(folder / "evaluate")
    size(scenario, effort=0.01, jobs=1).save(folder / "size" / "report.toml")
    (folder / "study").mkdir()
    done = Path(__file__).parents[2] / "samples" / "study-checkpoint-v1.json"
    shutil.copy(done, folder / "study" / "checkpoint.json")
    study(scenario, out=folder / "study", effort=0.01)
    return folder


@pytest.fixture(scope="module")
def page():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        yield browser.new_page(offline=True)
        browser.close()


@pytest.mark.parametrize("kind", ["evaluate", "size", "study"])
def test_nothing_is_off_the_screen_at_any_width(reports, page, kind):
    page.goto((reports / kind / "report.html").as_uri())
    for width in (1280, 1000, 850, 700, 320, 400):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(OFF_SCREEN) == [], width
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    verdict = page.get_by_role("cell", name="cannot tell").first
    assert verdict.is_visible()
    assert "verdict" in verdict.evaluate(LABEL)


def test_names_are_shown_and_not_run(reports, page):
    page.goto((reports / "evaluate" / "report.html").as_uri())
    assert page.title() == "Storage dispatch: <b>north</b> & south"
    assert NAMES[0] in page.inner_text("main")
    assert page.locator("script, b").count() == 0
