"""The second step of reading a log: each sample at its own time, and dates that are kept."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from made_logs import light, likeness, lines, noise, pulse, read, times, write
from sphygmo_edge import MISSING, InputError, Signal
from sphygmo_edge.logs.regridding import Pace, Placer
from sphygmo_edge.logs.roles import Hints
from sphygmo_train.readers.opening import open_signals

EVEN_S = times(40, 100)
CHANCE = np.random.default_rng(0).random(len(EVEN_S))


def timed(true_s, stamps_s=None):
    return lines("time_s,ir", "{0:.4f},{1}", true_s if stamps_s is None else stamps_s, light(true_s))


def dated(*stretches, form="%Y-%m-%d %H:%M:%S.%f"):
    """Ten seconds at 25 Hz from each start."""
    whens = [start + timedelta(seconds=t_s) for start in stretches for t_s in times(10, 25)]
    return lines("Time,IR", "{0},{1}", [when.strftime(form) for when in whens], light(np.arange(len(whens)) / 25))


@pytest.mark.parametrize(
    "true_s",
    [
        np.r_[times(10, 48), 10 + times(15, 24), 25 + times(15, 48)],
        np.r_[times(25, 25), 25 + times(15, 60)],
        EVEN_S[(CHANCE > 0.4) | (EVEN_S < 20)],
        EVEN_S[(CHANCE > 0.3) | (EVEN_S == 0)],
        EVEN_S[(CHANCE > 0.01) | (EVEN_S == 0)],
        EVEN_S[np.arange(len(EVEN_S)) % 200 < 192],
        np.cumsum(np.r_[0, 0.005 + 0.02 * CHANCE[:2500]]),
        np.r_[times(620, 50), 620 + times(60, 50.4)],
    ],
    ids=["halved", "rising", "lost later", "lost throughout", "lost seldom", "lost packets", "uneven loop", "drift"],
)
def test_samples_are_placed_by_their_own_times(tmp_path, true_s):
    record = read(tmp_path, timed(true_s))
    assert likeness(record) > 0.98
    assert len(record.counts[Signal.PPG]) / record.channels[0].rate_hz == pytest.approx(true_s[-1], abs=0.06)
    assert MISSING not in record.counts[Signal.PPG]


def in_bursts(true_s, burst_s):
    return np.ceil(true_s / burst_s + 1e-6) * burst_s


@pytest.mark.parametrize(
    "stamps_s",
    [
        in_bursts(EVEN_S, 0.047),
        in_bursts(EVEN_S, 0.3) + np.arange(len(EVEN_S)) % 30 * 1e-4,
        np.floor(EVEN_S + 0.4),
        np.maximum.accumulate(EVEN_S + 0.002 * noise(len(EVEN_S))),
        np.where((EVEN_S > 20) & (EVEN_S < 23), 23, EVEN_S),
    ],
    ids=["a serial monitor", "radio packets", "whole seconds", "jitter", "a stall"],
)
def test_stamps_that_only_come_late_change_no_sample(tmp_path, stamps_s):
    record = read(tmp_path, timed(EVEN_S, stamps_s))
    assert record.channels[0].rate_hz == pytest.approx(100, rel=0.002)
    assert np.array_equal(np.diff(record.counts[Signal.PPG]), np.diff(light(EVEN_S)))


def test_bursts_are_smoothed_where_the_rate_changes_or_rows_are_lost(tmp_path):
    true_s = np.r_[times(15, 100), 15 + times(10, 50), 27 + times(13, 100)]
    record = read(tmp_path, timed(true_s, in_bursts(true_s, 0.06)))
    assert likeness(record) > 0.96
    assert np.count_nonzero(record.counts[Signal.PPG] == MISSING) == pytest.approx(200, abs=8)


def test_placing_does_not_depend_on_how_the_rows_are_cut():
    true_s = np.r_[EVEN_S[:900], EVEN_S[1000:][CHANCE[1000:] > 0.3]]

    def placed(size):
        placer, parts = Placer(Pace(100), 1), []
        for part in np.split(true_s, range(size, len(true_s), size)):
            parts += placer.process(part, pulse(part)[:, None], part[-1])
        return np.vstack([*parts, *placer.process(true_s[:0], np.zeros((0, 1)), np.inf)])

    np.testing.assert_allclose(placed(7), placed(10_000))


def test_a_column_that_stops_does_not_hold_up_the_others(tmp_path):
    cells = [str(value) if i % 4 == 0 and i < 3000 else "" for i, value in enumerate(light(EVEN_S))]
    record = read(
        tmp_path, lines("time_s,ecg,ir", "{0:.2f},{1:.3f},{2}", EVEN_S, noise(4000), cells), Hints(ecg_name="ecg")
    )
    assert [channel.rate_hz for channel in record.channels] == [25, 100]
    assert record.duration_s >= 38
    assert likeness(record) > 0.999


def test_a_reset_is_a_short_gap_unless_a_clock_says_how_long(tmp_path):
    board_ms = np.r_[52_000 + 1000 * EVEN_S[:2000], 1000 * EVEN_S[:2000]]
    file = open_signals(write(tmp_path, lines("ms,ir", "{0:.0f},{1}", board_ms, light(EVEN_S))))
    assert sum(len(piece.counts[Signal.PPG]) for piece in file.pieces()) == pytest.approx(4200, abs=1)
    assert "goes back once" in file.notes[-1]
    unix_s = 1.8e9 + in_bursts(EVEN_S, 0.1) + 300 * (EVEN_S >= 20)
    assert read(tmp_path, lines("ms,unix,ir", "{0:.0f},{1:.3f},{2}", board_ms, unix_s, light(EVEN_S))).duration_s in (
        339,
        340,
    )


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%d %b %Y %H:%M:%S.%f"])
def test_a_gap_of_days_is_not_a_minute(tmp_path, form):
    first = datetime(2026, 3, 1, 8)
    assert read(tmp_path, dated(first, first + timedelta(days=1, seconds=60), form=form)).duration_s == 86_470
    with pytest.raises(InputError, match=r"jumps by 168 hours.*split the file"):
        read(tmp_path, dated(first, first + timedelta(days=7, seconds=60), form=form))


@pytest.mark.parametrize(("start_h", "gap_h"), [(8, 13), (21, 11), (21, 14)])
def test_a_time_of_day_does_not_fold_into_twelve_hours(tmp_path, start_h, gap_h):
    first = datetime(2026, 3, 1, start_h)
    assert (
        read(tmp_path, dated(first, first + timedelta(hours=gap_h), form="%H:%M:%S.%f")).duration_s == 3600 * gap_h + 10
    )


def test_a_change_to_summer_time_is_no_gap(tmp_path):
    text = dated(datetime(2026, 3, 29, 1, 59, 50), datetime(2026, 3, 29, 3), form="%Y-%m-%dT%H:%M:%S.%f+%H")
    assert read(tmp_path, text.replace("+01,", "+01:00,").replace("+03,", "+02:00,")).duration_s == 20


@pytest.mark.parametrize("rate_hz", [20, 2048])
def test_the_slowest_and_the_fastest_rate(tmp_path, rate_hz):
    t_s = times(8, rate_hz)
    record = read(tmp_path, lines("micros,ir", "{0:.0f},{1}", 1e6 * t_s, light(t_s)))
    assert (record.channels[0].rate_hz, likeness(record) > 0.999) == (rate_hz, True)


@pytest.mark.parametrize(("true_hz", "given_hz"), [(25, 100), (50, 400), (100, 25), (400, 100)])
def test_a_rate_that_gives_a_pulse_that_no_heart_has_is_refused(tmp_path, true_hz, given_hz):
    with pytest.raises(InputError, match=f"that rate is wrong.*--rate {true_hz} gives 75"):
        read(tmp_path, lines("", "{0}", light(times(40, true_hz))), Hints(given_hz))


def test_a_sample_number_that_is_called_time_is_not_taken_for_milliseconds(tmp_path):
    with pytest.raises(InputError, match="--rate 100 gives 75"):
        read(tmp_path, lines("time,ir", "{0},{1}", np.arange(4000), light(EVEN_S)))


def test_deep_breaths_are_not_taken_for_pulses_at_a_wrong_rate(tmp_path):
    breaths = 0.8 * (np.sin(1.5 * times(60, 50)) + 0.4 * np.sin(3 * times(60, 50) + 0.5))
    values = pulse(times(60, 50)) + breaths + 0.15 * noise(3000)
    assert read(tmp_path, lines("ppg", "{0:.4f}", values), Hints(50)).duration_s == 60


def test_a_rate_that_contradicts_the_timestamps_is_warned_of(tmp_path):
    assert "the timestamps say 100 Hz" in open_signals(write(tmp_path, timed(EVEN_S)), Hints(125)).notes[-1]
