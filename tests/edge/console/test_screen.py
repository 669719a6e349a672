"""The keys, the screen and the output, without a process."""

import os
import random
import threading
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyte
import pytest

from rig import Writer
from sphygmo_edge import InputError, Reading, Status
from sphygmo_edge.category import SteadyCategory, category_of
from sphygmo_edge.console.background_writer import open_writer
from sphygmo_edge.console.keyboard import Chunk, Key, Keyboard, Typed
from sphygmo_edge.console.line_formats import make_format, plain_line
from sphygmo_edge.console.screen import Screen
from sphygmo_edge.console.view import STATUS_WORDS, PageLink, View
from sphygmo_edge.logs.calibrations import parse_calibration

INTERVALS = {"sbp_low_mmhg": 110, "sbp_high_mmhg": 134, "dbp_low_mmhg": 71, "dbp_high_mmhg": 85}
READING = Reading(t_s=65, sbp_mmhg=122, dbp_mmhg=78, pulse_bpm=64, status=Status.OK, activity_g=0.3, **INTERVALS)
WAVE = (np.sin(np.arange(125) / 20) * 1e6).astype(np.int32)
VIEW = View(model="tracker", source="/dev/ttyUSB0", reading=READING, waveforms={"ppg": (WAVE,) * 5, "ecg": (WAVE,) * 5})
STUCK = {"cuff_stuck": "the cuff does not empty: take it off now"}


class Glass:
    """A screen, and the terminal that shows it."""

    def __init__(self, columns=80, rows=24):
        self.out, self.terminal = Writer(), pyte.Screen(columns, rows)
        self.screen = Screen(self.out, True, lambda: (self.terminal.columns, self.terminal.lines))

    def lines(self, view=None):
        self.screen.refresh() if view is None else self.screen.show(view)
        pyte.Stream(self.terminal).feed(self.out.text)
        self.out.text = ""
        return [line.rstrip() for line in self.terminal.display]

    def words(self, view=None):
        return " ".join(" ".join(self.lines(view)).split())


def test_the_whole_message_for_a_reversed_reading_is_shown():
    with pytest.raises(InputError) as refusal:
        parse_calibration("80/120", 0)
    assert str(refusal.value) in Glass().words(replace(VIEW, notice=str(refusal.value)))


@pytest.mark.parametrize("status", Status)
def test_every_status_has_words_that_fit(status):
    assert STATUS_WORDS[status] in Glass().words(replace(VIEW, reading=Reading(t_s=1, status=status)))


def test_the_charts_grow_with_the_terminal_and_a_small_one_says_so_and_keeps_the_reading():
    glass = Glass()
    assert all(words in glass.words(VIEW) for words in ("90 %: 110-134 / 71-85", "activity: walking"))
    glass.terminal.resize(50, 160)
    lines = glass.lines()
    assert (max(map(len, lines)), "q quit" in lines[49]) == (159, True)
    assert next(row for row, line in enumerate(lines) if "SBP and DBP" in line) > 24
    glass.terminal.resize(10, 40)
    assert all(words in glass.words() for words in ("too small", "80x24", "122/78 mmHg"))


@pytest.mark.parametrize("size", [(80, 24), (30, 6), (200, 60)])
def test_nothing_hides_an_alarm(size):
    page = PageLink("http://192.0.2.7:8080/?token=" + "x" * 22, ((True,) * 33,) * 33)
    busy = replace(VIEW, alarms=STUCK, notice="word " * 200, advice="word " * 40, page=page, true_mmhg=(120, 80))
    for view in (busy, replace(busy, typing="12"), replace(busy, shows_page=True), replace(busy, sweep=(WAVE,))):
        assert "ALARM: the cuff does not empty: take it off now" in Glass(*size).words(view)


def test_a_stuck_cuff_does_not_say_keep_still():
    squeezed = replace(VIEW, sweep=(np.full(125, 170_000),), reading=replace(READING, cuff_mmhg=170))
    assert "170 mmHg, keep still" in Glass().words(replace(squeezed, cuff_state="sweeping"))
    assert "170 mmHg, take the cuff off" in Glass().words(replace(squeezed, cuff_state="stuck"))


def test_the_qr_code_fits_beside_the_reading_and_reads_back_as_it_was_given():
    modules = tuple(map(tuple, np.random.default_rng(0).random((33, 33)) < 0.5))
    page = PageLink("http://192.0.2.7:8080/?token=" + "x" * 22, modules)
    lines = Glass().lines(replace(VIEW, page=page, shows_page=True))
    assert ("122/78" in lines[1], lines[21]) == (True, page.url)
    rows = [[cell in half for cell in line.ljust(37)[2:35]] for line in lines[3:20] for half in ("▀█", "▄█")]
    assert tuple(map(tuple, rows[:33])) == modules


def test_a_simulation_says_that_it_does_not_show_accuracy():
    assert "shows the instrument, not its accuracy" in Glass().words(replace(VIEW, true_mmhg=(120, 80)))


def test_a_name_cannot_command_the_terminal():
    glass = Glass()
    glass.screen.show(replace(VIEW, model="a\x1b]0;title\x07", notice="b\x1b[31m"))
    assert "\x1b]" not in glass.out.text
    assert "\x1b[31m" not in glass.out.text


def test_a_frame_that_a_slow_terminal_missed_is_drawn_later():
    glass = Glass()
    glass.lines(VIEW)
    glass.out.is_behind = True
    assert "122/78" in glass.words(replace(VIEW, reading=Reading(t_s=65, status=Status.STALE)))
    glass.out.is_behind = False
    assert "122/78" not in glass.words()


def test_a_plain_line_has_the_interval_and_the_alarms():
    assert plain_line(replace(READING, alarms=("cuff_stuck",))).endswith("90 %: 110-134 / 71-85  ALARM cuff_stuck\n")


def test_fhir_takes_the_reading_s_own_time_and_says_once_what_is_missing(capsys):
    time = "2026-03-01T09:30:21.000+01:00"
    assert time in make_format("fhir", subject="Patient/1")(replace(READING, time=time), None)
    assert capsys.readouterr().err == ""
    bare = make_format("fhir")
    assert "effectiveDateTime" not in bare(READING, None) + bare(READING, None)
    first, second = capsys.readouterr().err.splitlines()
    assert ("a time" in first, "--subject" in second) == (True, True)


def test_noise_in_a_flash_is_no_key_and_a_flash_that_was_cut_off_is_forgotten():
    keyboard = Keyboard()
    assert keyboard.press("\x02" + "00ff" * 5 + "q1m2/" + "00\n") == [Chunk("00ff" * 5 + "1200")]
    keyboard.press("\x02" + "00ff" * 5, now_s=10)
    assert keyboard.press("120/80\r", now_s=13) == [Typed("120/80")]


def test_arrow_and_function_keys_do_nothing_and_a_forgotten_digit_does_not_block_a_sweep():
    keyboard = Keyboard()
    assert keyboard.press("\x1bOQ\x1bOS\x1b[3~\x1b[C\x1b[1;2Q") == []
    assert keyboard.typing is None
    assert keyboard.press("1") + keyboard.press("m", now_s=500) == [Key.MEASURE]


def test_a_patient_writer_drops_nothing_and_another_counts_what_it_drops():
    for patient in (True, False):
        read_end, write_end = os.pipe()
        with os.fdopen(read_end, "rb") as reader, os.fdopen(write_end, "w") as stream:
            got = []
            thread = threading.Thread(target=lambda reader=reader, got=got: got.append(reader.read()))
            with open_writer(stream, patient) as writer:
                if patient:
                    thread.start()
                for _ in range(500):
                    writer.write("x" * 10_000)
                if not patient:
                    thread.start()
            stream.close()
            thread.join()
        assert (len(got[0]), writer.dropped > 0) == ((500 - writer.dropped) * 10_000, not patient)


def test_a_category_is_that_of_the_pressure_as_it_is_shown():
    for tenths in range(400, 2000):
        mmhg = tenths / 10
        assert category_of(mmhg, 60) == category_of(round(mmhg), 60)
        assert category_of(110, mmhg) == category_of(110, round(mmhg))


def categories(pressures_mmhg, margins_mmhg):
    steady = SteadyCategory()
    return [steady.update(t_s, pair, margins_mmhg, "one cuff reading") for t_s, pair in enumerate(pressures_mmhg)]


@pytest.mark.parametrize("margins_mmhg", [None, (3, 2), (12, 8)])
def test_a_pressure_that_wanders_about_a_boundary_hardly_changes_its_category(margins_mmhg):
    noise = random.Random(0)
    pressures_mmhg = [(noise.gauss(129, 4), noise.gauss(70, 2)) for _ in range(470)]
    shown = categories(pressures_mmhg, margins_mmhg)
    assert sum(before != after for before, after in pairwise(shown)) <= 3
    for category, (sbp_mmhg, dbp_mmhg) in zip(shown, pressures_mmhg, strict=True):
        for sign in (-1, 1) if category and margins_mmhg else ():
            assert category == category_of(sbp_mmhg + sign * margins_mmhg[0], dbp_mmhg + sign * margins_mmhg[1])


def test_a_lasting_change_changes_the_category_and_a_new_calibration_does_so_at_once():
    for margins_mmhg in (None, (10, 6)):
        shown = categories([(104, 62)] * 200 + [(160, 100)] * 200, margins_mmhg)
        assert (shown[199], shown[-1]) == ("normal", "hypertension stage 2")
    steady = SteadyCategory()
    assert [steady.update(t_s, (sbp, 60), None, sbp) for t_s, sbp in enumerate([110, 110, 80])][1:] == ["normal", "low"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"cuff_due_in_s": 3960}, "next sweep in 1 h 6 min"),
        ({"cuff_due_in_s": 0, "cuff_waits_for_stillness": True}, "keep still for the cuff"),
    ],
)
def test_the_heading_says_when_the_cuff_will_measure(fields, words):
    assert words in Glass().words(replace(VIEW, reading=replace(READING, irregular=True), **fields))
