"""The reports, in headless Chromium."""

import shutil
from pathlib import Path

import pytest
from harness import config_of, write
from playwright.sync_api import sync_playwright

from sampler_cli.config.schema import Checks
from sampler_cli.report import glossary

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
HOSTILE = '</script><img src=x onerror="document.title=1">\'`<b>`'


@pytest.fixture
def opened():
    """Opens a copy of a report, far from its folder, and fails on any error or request."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    troubles = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )

        def open_report(width):
            address = Path(shutil.copy("outputs/latest/report.html", "alone.html")).resolve().as_uri()
            page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
            page.on("pageerror", troubles.append)
            page.on("request", lambda request: request.url == address or troubles.append(request.url))
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)")
            assert page.locator("b, body > :not(.verdict):first-child").count() == 0
            return page

        yield open_report
    assert troubles == []


def test_every_check_is_explained():
    assert glossary.CHECKS.keys() == Checks.model_fields.keys()


@pytest.mark.slow
def test_a_run_leads_with_its_verdict_and_explains_it(sampler, opened):
    sampler("run", "bumps_rejection", "--set", "M=1", "--set", f"name={HOSTILE}", "--no-plots")
    assert sampler("report", "outputs/latest").code == 0
    for width in (1280, 360):
        page = opened(width)
        assert page.inner_text(".verdict").startswith("FAILED")
        assert page.inner_text("h1") == page.title() == HOSTILE
        assert "What to try. Use M: auto" in page.inner_text(".failure")


@pytest.mark.slow
def test_the_sliders_step_through_a_grid(sampler, opened):
    sweep = {"sweep": {"sigma_q": [0.1, 2], "name": ["plain", HOSTILE]}, "figures": {"dpi": 30}}
    sampler(
        "sweep", write(config_of("normal(0, 1)", "metropolis_hastings", sweep, iterations=300)), "--no-plots"
    )
    assert sampler("report", "outputs/latest").code == 0
    page, pictures = opened(360), set()
    for slider, key, words in [
        (0, "Home", "0.1, name = plain"),
        (0, "End", "2, name = plain"),
        (1, "End", f"2, name = {HOSTILE}"),
    ]:
        page.locator("input").nth(slider).press(key)
        assert page.inner_text("#slider figure:visible").startswith(f"σ_q = {words}")
        pictures.add(page.get_attribute("#slider img:visible", "src"))
    assert len(pictures) == 3
    assert page.locator("output").all_inner_texts() == ["2", HOSTILE]
    assert all(
        Path("outputs/latest", link.get_attribute("href").replace("%3D", "=")).exists()
        for link in page.locator("a").all()
    )


def test_the_first_screen_gives_the_settings_and_the_whole_table(sampler, opened):
    sampler("run", "mixture_metropolis", "--set", "sigma_q=6", "--set", "figures.only=histogram")
    page = opened(1200)
    assert page.inner_text("#settings").startswith("σ_q = 6, ")
    assert "start = [-9, 9]" in page.inner_text("#settings")
    assert page.locator("#settings").bounding_box()["y"] < 300
    assert page.evaluate("[...document.querySelectorAll('.wide')].every(e => e.scrollWidth <= e.clientWidth)")
