"""Scoring a study that has cuff readings, or another instrument, in place of an arterial line."""

import csv
import json
import re
from html import unescape

import numpy as np
import pytest
import wfdb

from browsing import CHROMIUM, PHONE, open_browser
from driving import SAMPLES, write_record
from rig import Rig
from sphygmo_edge import Calibration, InputError, Reading, Status, load_bundle
from sphygmo_edge.errors import Refusal
from sphygmo_edge.storage.recorder import Recorder
from sphygmo_train.data.alignment import align_beats, doubt_about
from sphygmo_train.data.index import read_index
from sphygmo_train.data.reference import Reference, ReferenceKind
from sphygmo_train.data.reference_table import read_reference_table
from sphygmo_train.scoring.baselines import smoothed_mmhg
from sphygmo_train.scoring.scores import score_windows
from sphygmo_train.scoring.windows import align_windows, line_up
from studies import run, write_visit

LONG_NAME = "=a_person_whose_name_is_far_too_long_for_any_column_of_a_page_or_a_phone"


def boards(*words):
    return [json.loads(line) for line in run("evaluate", *words, "--json").stdout.splitlines()]


def write_index(folder, *rows, header="record,set,person,split,start,test"):
    (folder / "index.csv").write_text("\n".join([header, *rows]) + "\n")
    return folder / "index.csv"


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    """Ann is calibrated once, and comes back after a minute and after a month. Her rows are out of order."""
    folder = tmp_path_factory.mktemp("study")
    write_visit(folder, "first", {40: "calibrate", 100: "check"}, seconds=240)
    write_visit(folder, "soon", {100: "check"})
    write_visit(folder, "late", {100: "check"})
    write_visit(folder, "other", {40: "calibrate", 70: "check", 100: "check", 125: "check"}, offset_mmhg=10)
    write_record(folder, 60, names=("PLETH",), name="bare")
    return write_index(
        folder,
        "late,mine,ann,test,2026-04-01T08:00:00,recalibration",
        "first,mine,ann,test,2026-03-01T08:00:00,static",
        "soon,mine,ann,test,2026-03-01T08:05:00,static",
        f"other,mine,{LONG_NAME},test,,exercise",
        "bare,mine,cy,test,,static",
    )


def test_a_persons_visits_go_on_from_one_another_until_the_calibration_expires(index):
    [board] = boards(index)
    assert (board["people"], board["score"]["windows"], board["real_cuff"]) == (2, 6, None)
    assert {name: (s["windows"], s["coverage"]) for name, s in board["by_test"].items()} == {
        "exercise": (3, 1),
        "recalibration": (1, 0),
        "static": (2, 1),
    }
    late = board["by_test"]["recalibration"]
    assert late["model"] == late["held"] and "30-90 days" in board["by_age"]
    first_mmhg, late_mmhg = (
        np.loadtxt(index.with_name(f"{n}.csv"), delimiter=",", skiprows=1, usecols=(1, 2), ndmin=2)
        for n in ("first", "late")
    )
    assert late["held"]["mae_mmhg"] == pytest.approx(abs(late_mmhg[0] - first_mmhg[0])), "no error is added to a cuff"
    assert "1 of 5 records left out" in board["protocol"] and "no table bare.csv" in board["left_out"]["bare"]


def test_a_flag_sets_the_expiry_aside_and_the_report_says_so(index):
    [board] = boards(index, "--no-expiry")
    assert board["score"]["coverage"] == 1 and "expiry set aside" in board["protocol"]


def test_several_models_are_paired_and_every_pair_is_written(index, tmp_path):
    first, second = boards(index, "--model", "tracker", "--model", "cnn-1d", "--pairs", tmp_path / "pairs.csv")
    difference = second["difference"]
    gaps_mmhg = np.subtract(second["score"]["model"]["mae_mmhg"], first["score"]["model"]["mae_mmhg"])
    assert (first["difference"], difference["against"], difference["people"]) == (None, "tracker", 2)
    assert difference["mae_mmhg"] == pytest.approx(gaps_mmhg, abs=0.002)
    assert difference["interval_mmhg"][0][0] <= gaps_mmhg[0] <= difference["interval_mmhg"][1][0]
    with (tmp_path / "pairs.csv").open() as file:
        pairs = [row for row in csv.DictReader(file) if row["model"] == "cnn-1d"]
    errors_mmhg = [abs(float(row["scored_sbp_mmhg"]) - float(row["reference_sbp_mmhg"])) for row in pairs]
    assert np.mean(errors_mmhg) == pytest.approx(second["score"]["model"]["mae_mmhg"][0], abs=0.01)
    assert sum(row["estimate_sbp_mmhg"] == "" for row in pairs) == 1 and pairs[-1]["person"] == f"'{LONG_NAME}"


@pytest.fixture(scope="module")
def failed_report(index, tmp_path_factory):
    """A failed run, in a folder that an earlier run of two models and the user have both written to."""
    folder = tmp_path_factory.mktemp("report")
    (folder / "2-old").mkdir()
    for name in ("2-old/scores.json", "scores-real-cuff.json"):
        (folder / name).write_text('{"format_version": 1, "model": "old", "protocol": "calibrated once"}')
    (folder / "1-mine").mkdir()
    (folder / "1-mine" / "scores.json").write_text("[]")
    with pytest.raises(Refusal, match=r"coverage 0\.83 is under 0\.9"):
        run("evaluate", index, "--min-coverage", 0.9, "--report", folder, "--junit", folder / "junit.xml")
    return folder


def test_a_failed_run_leads_with_its_verdict_and_leaves_no_stale_file(failed_report):
    page = (failed_report / "report.html").read_text()
    assert page.index("FAILED: 1 of 2 checks") < page.index("<table>")
    assert 'failures="1"' in (failed_report / "junit.xml").read_text()
    assert not json.loads((failed_report / "scores.json").read_text())["passed"]
    names = {path.name for path in failed_report.iterdir()}
    assert names == {"report.html", "scores.json", "pairs.csv", "junit.xml", "1-mine"}


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_page_fits_a_phone_and_a_sheet_of_a4(failed_report):
    hidden = (
        "Math.max(...[...document.querySelectorAll('table')].map(e => e.getBoundingClientRect().right)) - innerWidth"
    )
    smallest = (
        "Math.min(...[...document.querySelectorAll('td,th,p')].map(e => parseFloat(getComputedStyle(e).fontSize)))"
    )
    with open_browser() as browser:
        page = browser.new_context(**PHONE).new_page()
        page.goto((failed_report / "report.html").as_uri())
        assert page.evaluate("innerWidth") == 390 and page.evaluate(hidden) <= 0 and page.evaluate(smallest) >= 12
        page.set_viewport_size({"width": 680, "height": 1000})
        page.emulate_media(media="print")
        assert page.evaluate(hidden) <= 0
        assert page.evaluate("getComputedStyle(document.querySelector('.plots').parentNode).breakInside") == "avoid"


def test_the_terminal_the_page_and_the_json_agree_on_the_real_cuff(tmp_path):
    write_record(tmp_path, 100)
    index = write_index(tmp_path, "sim,mine,one,test", header="record,set,person,split")
    printed = run("evaluate", index, "--report", tmp_path / "report").stdout
    rows = [re.split(r"\s*\|\s*", line)[1:-1] for line in printed.splitlines() if re.match(r"\| [^-]", line)]
    page = (tmp_path / "report" / "report.html").read_text().replace("&nbsp;", " ")
    cells = [[unescape(c).strip() for c in re.findall(r"<t[dh][^>]*>(.*?)</t", r)] for r in page.split("<tr>")[1:]]
    assert rows == cells
    board = json.loads((tmp_path / "report" / "scores.json").read_text())
    real = board["real_cuff"]
    assert real["score"]["model"] != board["score"]["model"]
    assert rows[1][1] == "{:.1f} / {:.1f}".format(*real["score"]["model"]["mae_mmhg"])
    assert next(row[1] for row in rows if row[0].startswith("IEEE")) == " / ".join(real["grades"]["ieee_1708"])
    assert printed.startswith(board["verdict"][0]) and "Bland–Altman, with a real cuff" in page


def test_a_check_sees_only_the_estimates_before_it_and_without_one_scores_as_held():
    calibrations = [Calibration(10, 120, 80), Calibration(100, 150, 90)]
    checks = (Calibration(5, 120, 80), Calibration(100, 150, 90), Calibration(110, 152, 90), Calibration(300, 169, 90))
    readings = [
        Reading(t_s=t_s, sbp_mmhg=130 if t_s < 100 else 151, dbp_mmhg=80, status=Status.OK) for t_s in range(10, 200)
    ]
    reference = Reference("a", ReferenceKind.CUFF, 300, np.zeros((0, 2)), checks=checks)
    windows = line_up(reference, calibrations, readings)
    assert windows.held_mmhg[:, 0].tolist() == [120, 150, 150]
    assert windows.scored_mmhg[:, 0].tolist() == [130, 151, 150]
    assert score_windows(windows).coverage == 0.667


def test_the_smoothed_baseline_averages_a_real_cuff_and_forgets_a_passing_change():
    readings = [Calibration(0, 120, 80), Calibration(60, 130, 84)]
    assert smoothed_mmhg(readings, np.array([60.0]), (6, 5))[0] == pytest.approx([125, 82], abs=0.3)
    days = [Calibration(day * 86_400, 150 if day == 3 else 110, 80) for day in range(4)]
    now, tomorrow = smoothed_mmhg(days, np.array([3.0, 4.0]) * 86_400, (0, 0))[:, 0]
    assert (now, tomorrow) == pytest.approx((150, 120), abs=0.3)


def test_the_interval_is_also_judged_after_a_change_alone():
    truth_mmhg = np.array([(120.0, 80)] * 6 + [(135, 80), (150, 80)])
    shown = {"sbp_mmhg": 120, "dbp_mmhg": 80, "sbp_low_mmhg": 115, "sbp_high_mmhg": 140, "dbp_low_mmhg": 75}
    readings = [Reading(t_s=10 * i + 5, status=Status.OK, dbp_high_mmhg=85, **shown) for i in range(8)]
    score = score_windows(align_windows(truth_mmhg, [Calibration(40, 120, 80)], readings))
    assert (score.interval_holds, score.holds_after_change) == ([0.75, 1], [0.5, None])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("b,s,bo,tset,,", "line 3: the column split is 'tset'"),
        ("b,s,,test,,", "line 3: the column person is empty"),
        ("b,s,bo,test,yesterday,", "line 3: the column start is 'yesterday'"),
        ("b,s,bo,test,01/02/2026 08:00,", "line 3: the column start is '01/02/2026 08:00'"),
        ("b,s,Ann,train,,", "line 3: by the column split, person ann is in both test and train"),
    ],
)
def test_a_wrong_index_gets_its_line_column_and_cause(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        read_index(write_index(tmp_path, "a,s,ann,test,,", row))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("t_s,sbp_mmhg,dbp_mmhg,role\n40,120,80,cal\n", "line 2: role is 'cal', not calibrate or check"),
        ("t_s,sbp_mmhg,dbp_mmhg,role\n40000,120,80,check\n", "line 2: t_s is 40000, but the record lasts 60 s"),
        ("t_s,sbp_mmhg,dbp_mmhg,role\n40,80,120,check\n", "line 2: 80/120 mmHg is not a possible"),
        ("t_s,sbp_mmhg,dbp_mmhg,role\n40,120,80,check\n", "before the person's first calibration"),
        ("t_s,sbp_mmhg,dbp_mmhg\n20,120,80\n50,122,80\n", "give each a role"),
    ],
)
def test_a_wrong_table_gets_its_cause(tmp_path, table, words):
    write_record(tmp_path, 60, names=("PLETH",))
    (tmp_path / "sim.csv").write_text(table)
    with pytest.raises(InputError, match=words):
        run("evaluate", write_index(tmp_path, "sim,s,ann,test,,"))


def test_a_stored_index_and_its_table_open():
    [entry] = read_index(SAMPLES / "study-v1/index.csv")
    assert (entry.name, entry.person, entry.start_s, entry.test) == ("visit", "ann", 1_772_440_200, "static")
    table = read_reference_table(SAMPLES / "study-v1/visit.csv", 120)
    assert (table.rows.tolist(), table.roles) == ([[40, 120, 80], [100, 124, 82]], ("calibrate", "check"))


def test_an_index_is_made_of_a_folder_for_each_person_and_gives_examples(tmp_path):
    for person in ("Ann", "Bo", "Cy"):
        (tmp_path / person).mkdir()
        write_visit(tmp_path / person, "visit", {40: "calibrate", 90: "check"}, seconds=100)
    run("data", "index", tmp_path)
    entries = read_index(tmp_path / "index.csv")
    assert [(entry.name, entry.person) for entry in entries] == [(f"{p}/visit", p.lower()) for p in ("Ann", "Bo", "Cy")]
    run("data", "examples", tmp_path / "index.csv", "--input", "ppg_segment", "--out", tmp_path / "examples.npz")
    examples, table = (
        np.load(tmp_path / "examples.npz"),
        np.loadtxt(tmp_path / "Bo/visit.csv", delimiter=",", skiprows=1, usecols=(0, 1)),
    )
    t_s, sbp_mmhg = table[np.searchsorted(table[:, 0], examples["t_s"])].T
    assert examples["pressure_mmhg"][:, 0] == pytest.approx(sbp_mmhg) and (t_s - examples["t_s"] <= 30).all()


def test_a_recording_is_a_visit_whose_typed_readings_are_its_reference(tmp_path):
    rig = Rig().start(load_bundle(), recorder=Recorder(tmp_path / "ann"))
    for seconds, typed in (
        (35, "120/80"),
        (40, "190/90 check"),
        (5, "134/84 check"),
        (40, "141/87"),
        (40, "130/80 check"),
    ):
        rig.play(seconds)
        rig.press(f"{typed}\r")
    rig.play(2)
    rig.close()
    run("data", "index", tmp_path)
    assert [(e.name, e.person, bool(e.start_s)) for e in read_index(tmp_path / "index.csv")] == [("ann", "ann", True)]
    run("evaluate", tmp_path / "index.csv", "--split", "all", "--pairs", tmp_path / "pairs.csv")
    with (tmp_path / "pairs.csv").open() as file:
        pairs = [(float(row["reference_sbp_mmhg"]), float(row["held_sbp_mmhg"])) for row in csv.DictReader(file)]
    assert pairs == [(134, 120), (141, 120), (130, 141)], "the slip is gone, and a check does not calibrate"


@pytest.mark.parametrize(
    "words",
    [
        ("--calibrate", "once", "--every", 5),
        ("--calibrate", "never", "--no-expiry"),
        ("--jobs", 2, "--scheduler", "unused"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(index, words):
    with pytest.raises(InputError, match=r"does not apply|give either"):
        run("evaluate", index, *words)


def uneven_heart(seed, seconds):
    """A pulse wave, from 0 to 1, as a function of the time. Its beats come a little unevenly."""
    beats_s = np.cumsum(np.random.default_rng(seed).normal(0.85, 0.03, 2 * seconds)) - 100

    def wave(t_s):
        since_s = t_s - beats_s[np.searchsorted(beats_s, t_s) - 1]
        return since_s / 0.15 * np.exp(1 - since_s / 0.15)

    return wave


def write_waves(folder, name, **waves):
    units = ["mmHg" if signal == "ABP" else "NU" for signal in waves]
    wfdb.wrsamp(
        name, 100, units, list(waves), np.column_stack(list(waves.values())), fmt=["16"] * len(waves), write_dir=folder
    )


T_S = np.arange(0, 200, 0.01)


def pressure_mmhg(heart, t_s):
    return 70 + t_s / 10 + 45 * heart(t_s)


@pytest.mark.parametrize("form", ["wfdb", "csv"])
def test_a_wave_from_another_clock_is_aligned_by_its_beats(tmp_path, form):
    heart = uneven_heart(1, 400)
    write_waves(tmp_path, "both", PLETH=heart(T_S), ABP=pressure_mmhg(heart, T_S))
    write_waves(tmp_path, "apart", PLETH=heart(T_S))
    its_s = np.arange(0, 300, 0.01)
    wave_mmhg = pressure_mmhg(heart, (its_s - 60) / 1.002)
    if form == "wfdb":
        write_waves(tmp_path, "apart-reference", ABP=wave_mmhg)
    else:
        rows = np.column_stack((its_s, wave_mmhg))
        np.savetxt(tmp_path / "apart-reference.csv", rows, "%.2f", ",", header="time_s,pressure_mmhg", comments="")
    [board] = boards(write_index(tmp_path, "both,s,both,test,,", "apart,s,apart,test,,"), "--cuff-sd", "0,0")
    alignment = board["alignments"]["apart"]
    assert (alignment["offset_s"], alignment["drift_ppm"]) == (pytest.approx(60, abs=0.2), pytest.approx(2000, abs=50))
    both, apart = (board["by_person"][name]["held"]["mae_mmhg"] for name in ("both", "apart"))
    assert apart == pytest.approx(both, abs=0.15) and not board["warnings"]


def test_a_wave_that_does_not_belong_to_the_ppg_is_never_scored_in_silence(tmp_path):
    heart, stranger = uneven_heart(1, 400), uneven_heart(2, 400)
    write_waves(tmp_path, "late", PLETH=heart(T_S), ABP=pressure_mmhg(heart, T_S - 60))
    write_waves(tmp_path, "mixed", PLETH=heart(T_S), ABP=pressure_mmhg(stranger, T_S))
    write_waves(tmp_path, "apart", PLETH=heart(T_S))
    write_waves(tmp_path, "apart-reference", ABP=pressure_mmhg(stranger, T_S))
    [board] = boards(
        write_index(tmp_path, *(f"{n},s,{n},test,," for n in ("late", "mixed", "apart"))), "--cuff-sd", "0,0"
    )
    late, mixed = board["warnings"]
    assert "its beats come 60 s later" in late and "of mixed does not seem to belong" in mixed
    assert "cannot be aligned" in board["left_out"]["apart"]


def test_pulses_that_are_counted_twice_raise_no_doubt_and_a_pacemaker_cannot_be_aligned():
    beats_s = np.cumsum(np.random.default_rng(1).normal(0.95, 0.03, 300))
    assert doubt_about(np.sort(np.r_[beats_s + 0.2, beats_s + 0.6]), beats_s) is None
    paced_s = np.arange(300) * 0.857
    assert align_beats(paced_s, paced_s + 40) is None
