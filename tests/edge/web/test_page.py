"""The live page in headless Chromium, at the size of a phone."""

import os
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from browsing import CHROMIUM, PHONE, open_browser
from sphygmo_edge import Reading, Status
from sphygmo_edge.console.view import View
from sphygmo_edge.device.hooks import CuffReading, EnteredReading, Hooks, Stop
from sphygmo_edge.web.server import serve_page
from wearer import SetClock, pressure_fields

pytestmark = pytest.mark.skipif(CHROMIUM is None and not os.environ.get("CI"), reason="needs chromium on the PATH")
expect.set_options(timeout=60_000)
WAVE = (np.arange(125, dtype=np.int32),) * 5
READING = Reading(t_s=60, pulse_bpm=64.4, calibration_age_s=4000, **pressure_fields(188.2, 108))
VIEW = View(model="tracker", source="", reading=READING, has_cuff=True, waveforms={"ppg": WAVE, "ecg": WAVE})
MARKUP = "<img src=x onerror=alert(1)>"


class Device:
    """The server, with the test in place of the live loop."""

    def __init__(self):
        self.hooks, self.running = Hooks(clock=SetClock()), ExitStack()
        self.running.enter_context(serve_page(self.hooks, "0"))
        self.tell(CuffReading(None, 0, 180, 100, "hub"), READING, VIEW)

    def tell(self, *events):
        for event in events:
            self.hooks.listeners[0](event)


@pytest.fixture(scope="module")
def tab():
    with open_browser() as browser:
        yield browser.new_context(**PHONE, reduced_motion="reduce").new_page()


@pytest.fixture
def device():
    device = Device()
    with device.running:
        yield device


@pytest.fixture
def page(tab, device):
    errors = []
    tab.on("pageerror", lambda error: errors.append(error))
    tab.goto(device.hooks.page.url)
    expect(tab.locator("#connection")).to_have_text("Live")
    yield tab
    tab.goto("about:blank")
    assert not errors


def colour(page, selector, part="color"):
    text = page.locator(selector).evaluate(f"element => getComputedStyle(element).{part}")
    return [int(value) for value in text.removeprefix("rgb(").removesuffix(")").split(",")]


def test_it_shows_the_reading_large_in_light_and_dark(page):
    expect(page.locator("#pressure")).to_have_text("188/108")
    expect(page.locator("#interval")).to_have_text("90 % interval 178–198 / 102–114 mmHg")
    expect(page.locator("#now")).to_contain_text("Calibrated 1 h 6 min ago")
    expect(page.locator("#pulse")).to_have_text("64")
    expect(page.locator(".wave polyline")).to_have_count(2)
    expect(page.locator("#trend .cuff")).to_have_count(2)
    expect(page.locator("#trend .mean")).to_have_count(2)
    assert page.get_by_role("button").all_inner_texts() == ["Save", "Stop the cuff"]
    assert page.locator("#sbp").bounding_box()["height"] > 75
    assert page.locator("#pressure").evaluate("element => element.scrollWidth <= element.clientWidth")
    assert page.locator("html").evaluate("element => element.scrollWidth") == 390
    for scheme, light in (("dark", False), ("light", True)):
        page.emulate_media(color_scheme=scheme)
        assert (min(colour(page, "body", "backgroundColor")) > 200, max(colour(page, "#sbp")) < 50) == (light, light)


def test_an_alarm_is_on_top_as_text_and_a_sweep_can_be_stopped(page, device):
    sweeping = Reading(t_s=61, status=Status.CUFF_SWEEP, cuff_mmhg=171.0)
    device.tell(replace(VIEW, reading=sweeping, sweep=WAVE, cuff_state="sweeping"))
    expect(page.locator("#status")).to_have_text("Cuff at 171 mmHg: keep still")
    device.tell(
        replace(VIEW, reading=sweeping, sweep=WAVE, cuff_state="stuck", alarms={"cuff_stuck": MARKUP}, notice=MARKUP)
    )
    expect(page.locator("#alarms")).to_have_text(MARKUP)
    expect(page.locator("#alarms")).to_be_in_viewport()
    expect(page.locator("#pressure")).to_have_text("––/––")
    expect(page.locator("#status")).to_have_text("Cuff at 171 mmHg: take it off")
    expect(page.locator("#stop")).to_be_in_viewport()
    assert page.locator("img").count() == 0
    with page.expect_response("**/stop"):
        page.locator("#stop").tap()
    assert device.hooks.inbox.take() == [Stop()]


def test_a_cuff_reading_is_entered_and_a_mistake_explained(page, device):
    for sbp, dbp, answer in (("80", "120", "comes first"), ("124", "82", "Sent 124/82")):
        page.get_by_label("Systolic").fill(sbp)
        page.get_by_label("Diastolic").fill(dbp)
        page.get_by_role("button", name="Save").tap()
        expect(page.locator("#entry-answer")).to_contain_text(answer)
    assert device.hooks.inbox.take() == [EnteredReading(124, 82, "page")]


def test_a_lost_connection_greys_the_numbers_within_3_s_and_comes_back(page, device):
    page.clock.install()
    page.reload()
    expect(page.locator("#connection")).to_have_text("Live")
    page.route("**/now", lambda request: None)  # as when Wi-Fi fades: no answer, and no error either
    page.wait_for_event("request", lambda request: request.url.endswith("/now"))
    page.clock.run_for(2000)  # the last answered request went out at least 1 s before this one
    assert page.locator("#connection").inner_text() == "Not live"
    assert all(140 < part < 180 for part in colour(page, "#sbp"))
    assert "No connection" in page.locator("#lost").inner_text()
    page.unroute_all(behavior="ignoreErrors")
    expect(page.locator("#connection")).to_have_text("Live")

    device.running.close()
    page.locator("#stop").tap()
    expect(page.locator("#stop-answer")).to_contain_text("take it off")
