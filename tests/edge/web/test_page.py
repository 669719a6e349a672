"""The live page in headless Chromium, at the size of a phone."""

import os
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from playwright.sync_api import expect
from tornado.netutil import bind_sockets

from browsing import CHROMIUM, PHONE, open_browser
from sphygmo_edge import Reading, Status
from sphygmo_edge.console.view import View
from sphygmo_edge.device.hooks import CuffReading, CuffWithdrawn, EnteredReading, Hooks, Stop, Withdraw
from sphygmo_edge.web import server
from sphygmo_edge.web.live_state import Demo
from wearer import START, Run, SetClock, pressure_fields

pytestmark = pytest.mark.skipif(CHROMIUM is None and not os.environ.get("CI"), reason="needs chromium on the PATH")
expect.set_options(timeout=60_000)
WAVE = (np.arange(125, dtype=np.int32),) * 5
READING = Reading(t_s=60, pulse_bpm=64.4, calibration_age_s=4000, cuff_mmhg=0.0, **pressure_fields(188.2, 108))
VIEW = View(model="tracker", source="", reading=READING, has_cuff=True, waveforms={"ppg": WAVE, "ecg": WAVE})
SQUEEZED = replace(VIEW, reading=Reading(t_s=61, status=Status.CUFF_SWEEP, cuff_mmhg=171.0), sweep=WAVE)
SWEEPING = replace(SQUEEZED, cuff_state="sweeping")
MARKUP = "<img src=x onerror=alert(1)>"


class Device:
    """The server, with the test in place of the live loop."""

    def __init__(self, address="0", start=START, **options):
        self.hooks, self.running = Hooks(clock=SetClock(start)), ExitStack()
        self.running.enter_context(server.serve_page(self.hooks, address, **options))
        self.tell(CuffReading(None, 0, 180, 100, "hub", age_s=4000), READING, VIEW)

    def tell(self, *events):
        for event in events:
            self.hooks.listeners[0](event)

    def obey(self):
        """Take in the one request that waits, as the instrument would, and return it."""
        [request] = self.hooks.inbox.take()
        if isinstance(request, Withdraw):
            self.tell(CuffWithdrawn(None, request.sbp_mmhg, request.dbp_mmhg, request.age_s, 0, "withdrawn"))
        else:
            self.tell(CuffReading(None, 60, request.sbp_mmhg, request.dbp_mmhg, request.source, role=request.role))
        return request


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
    tab.unroute_all(behavior="ignoreErrors")
    tab.set_viewport_size(PHONE["viewport"])
    tab.goto("about:blank")
    assert not errors


def colour(page, selector, part="color"):
    text = page.locator(selector).evaluate(f"element => getComputedStyle(element).{part}")
    return [int(value) for value in text.removeprefix("rgb(").removesuffix(")").split(",")]


def type_in(page, keys):
    """Key by key, as a person does. A tab moves to the second field."""
    for label in ("Diastolic", "Systolic"):
        page.get_by_label(label).clear()  # This leaves the caret there. Quick taps would count as a double tap.
    for key in keys:
        page.keyboard.press({"\t": "Tab", "\n": "Enter"}.get(key, key))


def await_polls(page, count=2):
    for _ in range(count):
        page.wait_for_event("requestfinished", lambda request: request.url.endswith("/now"))


def test_it_shows_the_reading_large_in_light_and_dark(page):
    expect(page.locator("#pressure")).to_have_text("188/108")
    expect(page.locator("#interval")).to_have_text("90 % interval 178–198 / 102–114")
    expect(page.locator("#now")).to_contain_text("Cuff 180/100, 1 h 6 min ago")
    expect(page.locator("#pulse")).to_have_text("64")
    expect(page.locator(".wave polyline")).to_have_count(2)
    expect(page.locator("#trend .cuff")).to_have_count(2)
    expect(page.locator("#trend .mean")).to_have_count(2)
    assert page.get_by_role("button").all_inner_texts() == ["Save", "Withdraw", "Stop the cuff"]
    assert page.locator("#sbp").bounding_box()["height"] > 75
    assert page.locator("#pressure").evaluate("element => element.scrollWidth <= element.clientWidth")
    assert page.locator("html").evaluate("element => element.scrollWidth") == 390
    for scheme, light in (("dark", False), ("light", True)):
        page.emulate_media(color_scheme=scheme)
        assert (min(colour(page, "body", "backgroundColor")) > 200, max(colour(page, "#sbp")) < 50) == (light, light)


def test_an_alarm_is_on_top_as_text_and_all_that_matters_shows_in_landscape(page, device):
    device.tell(replace(SQUEEZED, cuff_state="stuck", alarms={"cuff_stuck": MARKUP}, notice=MARKUP))
    expect(page.locator("#alarms")).to_have_text(MARKUP)
    expect(page.locator("#pressure")).to_have_text("––/––")
    expect(page.locator("#status")).to_have_text("Cuff at 171 mmHg: take it off")
    assert page.locator("img").count() == 0
    for width, height in ((390, 844), (844, 340), (568, 280)):
        page.set_viewport_size({"width": width, "height": height})
        bar_top = page.locator("#cuff").bounding_box()["y"]
        expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
        for name in ("#alarms", "#pressure", "#status"):
            box = page.locator(name).bounding_box()
            assert 0 <= box["y"] < box["y"] + box["height"] <= bar_top
        assert page.locator("html").evaluate("element => element.scrollWidth") == width


def test_a_cuff_is_stopping_until_it_is_seen_slack(page, device):
    device.tell(SWEEPING)
    expect(page.locator("#status")).to_have_text("Cuff at 171 mmHg: keep still")
    page.locator("#stop").tap()
    expect(page.locator("#status")).to_have_text("Stopping: cuff at 171 mmHg")
    assert device.hooks.inbox.take() == [Stop()]
    device.tell(replace(VIEW, reading=Reading(t_s=62, status=Status.STALE), cuff_state="releasing"))
    expect(page.locator("#status")).to_have_text("Stopping: cuff pressure unknown")
    expect(page.locator("#rest")).to_be_hidden()
    device.tell(replace(VIEW, cuff_state="resting", cuff_due_in_s=890))
    expect(page.locator("#rest")).to_have_text("The cuff is slack, and measures in 14 min.")
    device.tell(SWEEPING)
    expect(page.locator("#status")).to_contain_text("keep still")


def test_a_failed_stop_is_on_show_for_as_long_as_the_cuff_squeezes(page, device):
    device.tell(SWEEPING)
    expect(page.locator("#status")).to_contain_text("keep still")
    page.route("**/stop", lambda route: route.abort())
    page.locator("#stop").tap()
    expect(page.locator("#stop-answer")).to_contain_text("did not reach the device")
    await_polls(page)
    assert page.locator("#stop-answer").is_visible()
    device.tell(VIEW)
    expect(page.locator("#stop-answer")).to_be_hidden()


def test_a_halted_cuff_stays_on_show_with_what_to_do(page, device):
    device.tell(replace(VIEW, cuff_state="halted", cuff_halt_reason="the cuff did not empty in time"))
    expect(page.locator("#halt")).to_contain_text("The cuff is halted: the cuff did not empty in time.")
    expect(page.locator("#halt")).to_contain_text("use another cuff")
    expect(page.locator("#rest")).to_contain_text("halted")
    device.tell(replace(VIEW, cuff_due_in_s=0, cuff_waits_for_stillness=True))
    expect(page.locator("#rest")).to_contain_text("once you are still")
    expect(page.locator("#halt")).to_be_hidden()


def test_a_slip_is_never_cut_to_fit_and_is_explained(page, device):
    for keys, answer in (
        ("1145\t90\n", "1145/90 mmHg is not a possible"),
        ("120\n", "Enter the two pressures"),
        ("80\t120\n", "comes first"),
        ("12o\t80\n", "such as 120/80"),
        ("120/80\t70\n", "'120/80/70' is not"),
    ):
        type_in(page, keys)
        expect(page.locator("#entry-answer")).to_contain_text(answer)
    assert device.hooks.inbox.take() == []
    page.keyboard.press("Backspace")
    expect(page.locator("#entry-answer")).to_be_hidden()


def test_a_reading_and_a_check_are_entered_listed_and_withdrawn(page, device):
    with page.expect_response("**/cuff-reading"):
        type_in(page, "124/82\n")
    expect(page.locator("#entry-answer")).to_contain_text("Waiting")
    assert device.obey() == EnteredReading(124, 82, "page")
    expect(page.locator("#entry-answer")).to_have_text("Saved 124/82.")
    expect(page.get_by_label("Systolic")).to_have_value("")

    type_in(page, "131\t85")
    page.get_by_label("Only a check").tap()
    with page.expect_response("**/cuff-reading"):
        page.get_by_role("button", name="Save").tap()
    assert device.obey() == EnteredReading(131, 85, "page", role="check")
    expect(page.locator("#entry-answer")).to_have_text("Saved 131/85 as a check.")
    expect(page.locator("#cuff-readings span")).to_have_text(["check, 0 s ago", "0 s ago", "1 h 6 min ago"])
    expect(page.locator("#trend .check")).to_have_count(2)

    page.once("dialog", lambda dialog: dialog.accept())
    with page.expect_response("**/withdraw"):
        page.get_by_label("Withdraw 124/82").tap()
    assert device.obey() == Withdraw(124, 82, 0)
    expect(page.locator("#entry-answer")).to_have_text("Withdrew 124/82.")
    expect(page.locator("#cuff-readings b")).to_have_text(["131/85", "180/100"])


def test_a_reading_that_was_taken_though_its_answer_was_lost_is_called_saved(page, device):
    page.route("**/cuff-reading", lambda route: (route.fetch(), route.abort()))
    type_in(page, "124\t82\n")
    expect(page.locator("#entry-answer")).to_have_class("failed")
    device.obey()
    expect(page.locator("#entry-answer")).to_have_text("Saved 124/82.")
    device.tell(CuffWithdrawn(None, 124, 82, 0, 0, "corrected"))
    expect(page.locator("#entry-answer")).to_be_hidden()


def test_a_short_earlier_run_is_one_line(page, tmp_path):
    with Run(tmp_path) as run:
        run.seconds(200)
    device = Device(start=START + timedelta(minutes=10), state_folder=tmp_path)
    with device.running:
        device.tell(CuffWithdrawn(None, 180, 100, 4000, 0, "withdrawn"))
        page.goto(device.hooks.page.url)
        expect(page.locator("#trend-title")).to_have_text("Last 15 min")
        earlier, _ = page.locator("#trend .mean.sbp").all()
        assert earlier.evaluate("path => path.getBBox().width") == pytest.approx(304 * 200 / 900, abs=2)


def test_a_missing_token_is_refused_legibly(page, monkeypatch):
    monkeypatch.setattr(server, "bind_sockets", lambda port, _, **more: bind_sockets(port, "127.0.0.1", **more))
    device = Device("localhost.local:0")
    with device.running:
        assert page.goto(device.hooks.page.url.replace("localhost.local", "127.0.0.1").partition("?")[0]).status == 403
        expect(page.locator("#refusal")).to_contain_text("QR code")
        assert page.evaluate("[innerWidth, getComputedStyle(refusal).fontSize]") == [390, "18px"]


def test_the_demo_says_how_long_it_lasts_and_that_it_has_ended(page):
    device = Device(demo=Demo(length_s=62, speed=1))
    with device.running:
        page.goto(device.hooks.page.url)
        expect(page.locator("#simulated")).to_have_text("Simulated, 2 s left")
    expect(page.locator("#lost")).to_contain_text("The demo has ended")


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
