"""`sphygmo history`: its figures against ones worked out by hand, its exports, and its report."""

import csv
import json
import os
import re
import sqlite3
import subprocess
import sys
import tracemalloc
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from fhir.resources.R4B.observation import Observation

import wearer
from browsing import CHROMIUM, PHONE, open_browser
from sphygmo_edge import Status
from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.device.hooks import AlarmChange, CuffReading, CuffWithdrawn
from sphygmo_edge.errors import InputError
from sphygmo_host.commands.history import history
from wearer import START, Run

MARKUP = "=<script>alert(1)</script>"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def output(state, *words):
    return CliRunner().invoke(history, ["--state", str(state), *map(str, words)], catch_exceptions=False).stdout


def row(text, name):
    line = next(line for line in text.splitlines() if line.startswith(f"| {name} "))
    return [cell.strip() for cell in line.split("|")[2:-1]]


def report(state, folder, *words):
    output(state, "--report", folder, *words)
    page = (folder / "report.html").read_text()
    assert not re.search(r"\b(nan|inf)\b", page)
    return page, [ElementTree.fromstring(svg) for svg in re.findall('<svg class="broad".*?</svg>', page)]


def drawn(chart, kind):
    return [shape for shape in chart if shape.get("class") == kind]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Part of each hour from 08:00: 6 minutes of pressure and 1 of walking by day, and 12 of pressure by night."""
    folder = tmp_path_factory.mktemp("day")
    with Run(folder) as run:
        for hour in range(24):
            run.clock.elapsed_s = 3600 * hour
            at_night = 15 <= hour < 23
            run.seconds(360 * (1 + at_night), *((123.6, 76) if at_night else (130, 80)))
            run.cuff(*((112, 72) if at_night else (140, 80)))
            for _ in range(0 if at_night else 60):
                run.second(status=Status.MOVEMENT, activity_g=0.3, pulse_bpm=105.0)
        run.keeper.hear(AlarmChange(run.clock.time(), MARKUP, MARKUP, True))
    return folder


def test_the_summary_keeps_cuff_and_estimate_apart(day):
    text = output(day)
    assert text.startswith("Mon 2 Mar 2026 08:00 to Tue 3 Mar 2026 07:07")
    # The night has as many seconds as the day, but only a third of the hours.
    assert row(text, "24 hours") == ["131 / 77", "24", "128 / 79", "3 h 12 min", "73"]
    assert row(text, "Day") == ["140 / 80", "16", "130 / 80", "1 h 36 min", "75"]
    assert row(text, "Night")[:3] == ["112 / 72", "8", "124 / 76"]
    assert row(text, "Night-time dip") == ["20 / 10 %", "", "5 / 5 %", "", ""]
    assert all(words in " ".join(text.split()) for words in ("weighted by the hour", "model tracker", "or too large"))
    assert max(map(len, text.splitlines())) < 80


def test_the_summary_tells_the_time_covered_and_how_well_it_works(day):
    text = output(day)
    assert row(text, "A pressure") == ["3 h 12 min", "14 %"]
    assert row(text, "No pressure: moving")[0] == "16 min"
    assert row(text, "No pressure: switched off, or no sensor") == ["19 h 39 min", "85 %"]
    assert row(text, "Cuff readings after a calibration") == ["23"]
    assert row(text, "Mean error of the estimate") == ["10.6 / 1.4 mmHg"]
    assert row(text, "Mean error of the calibration held") == ["2.4 / 0.7 mmHg"]
    assert row(text, "Inside the 90 % interval") == ["65 / 100 %"]


def test_the_night_is_the_wearers_own(day):
    assert row(output(day, "--night", "9-17"), "Night")[0] == "140 / 80"


def test_a_few_hours_give_no_24_hour_mean_and_no_dip(day):
    text = output(day, "--from", "2026-03-02T19:00+01:00", "--to", "2026-03-03T01:00+01:00")
    assert "| 24 hours" not in text
    assert row(text, "All readings")[1] == "6"
    assert row(text, "Night-time dip") == ["-", "", "-", "", ""]


def test_six_hours_across_bedtime_have_a_dip_but_are_not_24_hours(day, tmp_path):
    span = ("--from", "2026-03-02T20:00+01:00", "--to", "2026-03-03T02:00+01:00")
    text = output(day, *span)
    assert (row(text, "All readings")[:2], row(text, "Night-time dip")[0]) == (["126 / 76", "6"], "20 / 10 %")
    assert "the cuff covers 6 and the estimate covers 6" in " ".join(text.split())
    assert "24 h mean" not in report(day, tmp_path, *span)[0]


def test_cuff_readings_are_listed_with_checks_and_withdrawn_ones_marked(tmp_path):
    with Run(tmp_path) as run:
        run.cuff(120, 80)
        run.seconds(120)
        run.keeper.hear(CuffReading(run.clock.time(), run.t_s, 126, 84, "page", role=Role.CHECK))
        run.seconds(60)
        run.cuff(204, 64)
        run.seconds(60, 204, 64)
        run.keeper.hear(CuffWithdrawn(run.clock.time(), 204, 64, 60, 60, "withdrawn"))
    text = output(tmp_path)
    marked = [["120 / 80", ""], ["126 / 84", "check"], ["204 / 64", "withdrawn"]]
    assert [row(text, f"2 Mar 08:0{minute}") for minute in (0, 2, 3)] == marked
    assert row(text, "All readings")[:3] == ["123 / 82", "2", "120 / 80"]
    page, [chart] = report(tmp_path, tmp_path)
    assert "<span>2 Mar 08:03</span> <s>204/64</s> <i>withdrawn</i>" in page
    assert len(drawn(chart, "cuff")) == len(drawn(chart, "cuff check")) == 2


def test_alarms_that_reach_over_the_ends_of_the_span_are_whole(tmp_path):
    def change(name, active):
        run.keeper.hear(AlarmChange(run.clock.time(), name, name, active))

    with Run(tmp_path, START - timedelta(days=1)) as run:
        change("of_a_run_that_stopped", True)
        run.second(status=Status.NO_SIGNAL, alarms=("of_a_run_that_stopped",))
    with Run(tmp_path) as run:
        changes = {0: ["over", "early", "endless"], 1: ["over"], 3: ["early", "late"], 6: ["late"]}
        in_force = set()
        for minute in range(7):
            for name in changes.get(minute, ()):
                in_force ^= {name}
                change(name, name in in_force)
            for _ in range(60):
                run.second(status=Status.NO_SIGNAL, alarms=tuple(sorted(in_force)))
    span = ("--from", "2026-03-02T08:02+01:00", "--to", "2026-03-02T08:05+01:00")
    alarms = csv.DictReader(output(tmp_path, *span, "--export", "alarms").splitlines())
    found = [(alarm["name"], alarm["time"][11:16], alarm["ended"][11:16]) for alarm in alarms]
    assert found == [("early", "08:00", "08:03"), ("endless", "08:00", ""), ("late", "08:03", "08:06")]
    assert row(output(tmp_path, *span), "Late") == ["2 Mar 08:03", "3 min"]


def test_the_hour_that_repeats_in_autumn_is_there_twice(tmp_path, monkeypatch):
    for hour, (offset_h, sbp_mmhg) in enumerate([(2, 150), (1, 110)]):
        monkeypatch.setattr(wearer, "ZONE", timezone(timedelta(hours=offset_h)))
        with Run(tmp_path, datetime(2026, 10, 25, hour, tzinfo=UTC)) as run:
            run.cuff(sbp_mmhg, 80)
            run.seconds(1200, sbp_mmhg)
    page, [chart] = report(tmp_path, tmp_path)
    stretches = drawn(chart, "line sbp")[0].get("d").split("M")[1:]
    assert [len(set(re.findall(r",([\d.]+)", stretch))) for stretch in stretches] == [1, 1]
    assert [text.text for text in chart.iter("text")].count("02:10") == 2
    assert all(f"25 Oct 02:00 UTC+0{offset_h}<" in page for offset_h in (1, 2))


@pytest.mark.parametrize("kind", ["readings", "minutes", "cuff", "alarms"])
def test_an_empty_export_has_its_header(day, kind):
    whole = output(day, "--export", kind, "--from", "2026-03-03T07:05+01:00").splitlines()
    assert output(day, "--export", kind, "--to", "2020-01-01").splitlines() == whole[:1] != whole
    assert whole.count(whole[0]) == 1


def test_a_long_span_takes_no_more_memory_and_gives_the_same_means(day, tmp_path):
    peaks = []
    for days in (95, 190):
        with (
            closing(sqlite3.connect(day / "history.sqlite")) as source,
            closing(sqlite3.connect(path := tmp_path / f"{days}.sqlite")) as copy,
        ):
            source.backup(copy)
            for table in ("minutes", "cuff_readings"):
                key, _, _, *rest = (column[1] for column in copy.execute(f"PRAGMA table_info({table})"))
                shifted = f"{key} + ?1 * 86400, segment, at_ms + ?1 * 86400000, {', '.join(rest)}"
                query = f"INSERT INTO {table} SELECT {shifted} FROM {table} WHERE {key} < 86400"
                copy.executemany(query, zip(range(1, days)))
            copy.commit()
        tracemalloc.start()
        text = output(path, "--report", tmp_path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert row(text, "24 hours")[:3] == ["131 / 77", str(24 * days), "128 / 79"]
    assert peaks[1] < peaks[0] + 2e6
    assert "<td>Apr 2026</td><td>140/80</td><td>112/72</td>" in (tmp_path / "report.html").read_text()


def test_the_exports_agree(day):
    span = ("--from", "2026-03-02T09:05:58+01:00", "--to", "2026-03-02T08:06:02Z")
    readings = [json.loads(line) for line in output(day, *span, "--json").splitlines()]
    assert [reading["time"][11:19] for reading in readings] == ["09:05:58", "09:05:59", "09:06:00", "09:06:01"]
    assert [reading["sbp_mmhg"] for reading in readings] == [130, 130, 130, None]
    rows = list(csv.DictReader(output(day, *span, "--format", "csv").splitlines()))
    assert [(r["time"], r["status"]) for r in rows] == [(r["time"], r["status"]) for r in readings]
    assert output(day, *span, "--format", "text").startswith("2026-03-02T09:05:58")
    for kind, count, method, sbp_mmhg in (("readings", 3, "Estimated", 130), ("cuff", 1, "Cuff", 140)):
        lines = output(day, *span, "--export", kind, "--format", "fhir", "--subject", "Patient/1").splitlines()
        last = Observation.model_validate_json(lines[-1])
        assert (len(lines), last.component[0].valueQuantity.value) == (count, sbp_mmhg)
        assert (last.effectiveDateTime, last.subject.reference) == (START + timedelta(minutes=66), "Patient/1")
        assert last.method.text.startswith(method)


def test_cuff_readings_minutes_and_alarms_are_exported(day):
    cuff = json.loads(output(day, "--export", "cuff", "--json").splitlines()[15])
    assert [cuff[f"{name}sbp_mmhg"] for name in ("", "estimate_", "held_")] == [112, 123.6, 140]
    minutes = map(json.loads, output(day, "--export", "minutes", "--json").splitlines())
    assert sum(minute["mean_of_s"] for minute in minutes) == 32 * 360
    [alarm] = csv.DictReader(output(day, "--export", "alarms").splitlines())
    assert alarm["words"] == f"'{MARKUP}"


def test_the_report_is_one_page_that_shows_gaps_and_does_not_diagnose(day, tmp_path):
    page, [chart] = report(day, tmp_path)
    assert [(path.name, path.stat().st_mode & 0o777) for path in tmp_path.iterdir()] == [("report.html", 0o600)]
    assert not re.search(r"<script|<link|<img|src=|href=|url\(|@import", page)
    assert not re.search("hypertens|dipper|normal[ <,.]", page.partition("</style>")[2])
    assert "&lt;script&gt;" in page
    assert all(words in page for words in ("20/10 %", "5/5 %", "How well does it work on me?", "Walking"))
    assert drawn(chart, "line sbp")[0].get("d").count("M") == len(drawn(chart, "band dbp")) == 24
    assert (len(drawn(chart, "cuff")), len(drawn(chart, "night"))) == (48, 1)


@pytest.mark.skipif(CHROMIUM is None and not os.environ.get("CI"), reason="needs chromium on the PATH")
def test_a_phone_shows_the_whole_trend_and_a_day_prints_on_two_pages(day, tmp_path):
    report(day, tmp_path)
    with open_browser() as browser:
        page = browser.new_context(**PHONE).new_page()
        page.goto((tmp_path / "report.html").as_uri())
        newest = page.locator("svg:visible .cuff").last.bounding_box()
        assert 360 < newest["x"] + newest["width"] < 390
        assert page.locator("svg:visible text").first.bounding_box()["height"] >= 12
        assert page.locator("html, .wide").evaluate_all("all => all.every(one => one.scrollWidth <= one.clientWidth)")
        assert page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") == 2


def test_several_days_get_a_row_each_and_the_last_its_own_chart(tmp_path):
    for days in (0, 1, 3, 400):
        with Run(tmp_path, START + timedelta(days=days)) as run:
            run.seconds(70, 120 + days % 10)
    page, charts = report(tmp_path, tmp_path)
    assert len(charts) == 2
    assert "<td>Thu 5 Mar 2026</td><td>123/80</td>" in page


def test_a_device_that_never_knew_the_date_still_gets_a_report(tmp_path):
    for _ in range(2):
        with Run(tmp_path) as run:
            run.clock.known = False
            run.seconds(300)
            run.cuff(124, 82)
    text = output(tmp_path)
    assert text.startswith("10 min of readings without a date")
    assert row(text, "All readings")[:3] == ["124 / 82", "2", "120 / 80"]
    page, [chart] = report(tmp_path, tmp_path)
    assert "by the time worn" in page
    assert [mark.get("d").partition(",")[0] for mark in drawn(chart, "cuff")][::2] == ["M473.0", "M914.0"]


@pytest.mark.parametrize("status", [Status.NO_SIGNAL, Status.STALE])
def test_a_history_without_any_number_has_a_report(tmp_path, status):
    with Run(tmp_path) as run:
        run.second(status=status, pulse_bpm=None)
    assert row(output(tmp_path), "A pressure") == ["0 s", "0 %"]
    assert len(report(tmp_path, tmp_path)[1]) == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--from", "yesterday"], "not a time"),
        (["--to", "2026-02-30"], "not a time"),
        (["--from", "99999999999d"], "not a time"),
        (["--from", "2026-03-05", "--to", "2026-03-01"], "not before"),
        (["--from", "2030-01-01"], "no readings in that span"),
        (["--night", "23-23"], "going to bed"),
        (["--export", "alarms", "--format", "fhir"], "no form in FHIR"),
        (["--state", "nowhere"], "no history in nowhere"),
    ],
)
def test_bad_input_names_its_cause(day, words, cause):
    with pytest.raises(InputError, match=cause):
        output(day, *words)


def test_it_needs_only_the_base_install(day, tmp_path):
    program = (
        "import sys\n"
        "sys.modules |= dict.fromkeys(['matplotlib', 'scipy', 'wfdb', 'tornado', 'sphygmo_train'])\n"
        "from sphygmo_host.cli import main; main()"
    )
    command = [sys.executable, "-c", program, "history", "--state", day, "--report", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, f"Wrote {tmp_path / 'report.html'}\n")
