"""Hearts and movements that once gave half or twice the true rate."""

import numpy as np
import pytest

from sphygmo_edge import Calibration, Channel, Monitor, Signal, Status, load_bundle
from sphygmo_edge.channels import ACC_SIGNALS, to_counts
from sphygmo_train.data.records import load_record

T_S = np.arange(50 * 125) / 125
TRACKER = load_bundle()
SHAPES = {"narrow": (0.05, 0.45), "usual": (0.08, 0.25), "broad": (0.12, 0.6)}


def bump(since_s, at_s, width_s):
    return np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2)


def train(beats_s, sizes=1.0, shape="usual", stretch=1.0):
    width_s, echo = SHAPES[shape]
    since_s = (T_S[:, None] - beats_s) / stretch
    pulses = bump(since_s, 0.2, width_s) + echo * bump(since_s, 0.44, 1.4 * width_s)
    pulses += 0.3 * np.exp(-np.abs(since_s - 0.3) / 0.5) * (1 + np.tanh((since_s - 0.15) / 0.06)) / 2
    return 2000 * (sizes * pulses).sum(1) + 80 * np.sin(1.5 * T_S) + np.random.default_rng(0).normal(0, 8, len(T_S))


def readings_of(**signals):
    channels = [Channel(Signal(name), 125) for name in signals]
    counts = {Signal(name): to_counts(values) for name, values in signals.items()}
    return Monitor(channels, TRACKER, [Calibration(0, 120, 80)]).push(counts)


def bigeminy(rate_bpm, coupling):
    """From 20 s on, every second beat comes after this share of the usual interval."""
    beats_s = np.arange(0, 50, 60 / rate_bpm)
    early = (np.arange(len(beats_s)) % 2 == 1) & (beats_s > 20)
    return beats_s - early * (1 - coupling) * 60 / rate_bpm, np.where(early, 0.6, 1)


@pytest.mark.parametrize("shape", ["narrow", "usual"])
@pytest.mark.parametrize(("rate_bpm", "coupling"), [(75, 0.6), (75, 0.7), (75, 0.8), (62, 0.6), (95, 0.7)])
def test_bigeminy_gives_the_right_rate_or_none_and_no_pressure(rate_bpm, coupling, shape):
    readings = readings_of(ppg=train(*bigeminy(rate_bpm, coupling), shape))
    assert readings[19].status == Status.OK
    for reading in readings[32:]:
        assert reading.sbp_mmhg is None
        if reading.pulse_bpm is not None:
            assert (reading.pulse_bpm, reading.irregular) == (pytest.approx(rate_bpm, abs=4), True)


def test_in_bigeminy_the_ecg_gives_the_rate():
    beats_s, sizes = bigeminy(75, 0.65)
    ecg = 3000 * bump(T_S[:, None], beats_s, 0.012).sum(1) + np.random.default_rng(0).normal(0, 20, len(T_S))
    for reading in readings_of(ppg=train(beats_s, sizes), ecg=ecg)[35:]:
        assert (reading.pulse_bpm, reading.irregular) == (pytest.approx(75, abs=3), True)
        assert reading.refused_by in ("hidden_beats", "bigeminy")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_slow_heart_with_a_dicrotic_wave_is_not_refused(shape):
    for reading in readings_of(ppg=train(np.arange(0, 50, 60 / 48), shape=shape))[20:]:
        assert (reading.status, reading.pulse_bpm) == (Status.OK, pytest.approx(48, abs=1))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("rate_bpm", "stretch"), [(25, 1), (25, 3), (215, 0.35), (230, 0.33)])
def test_a_pulse_that_becomes_too_slow_or_too_fast_is_refused(rate_bpm, stretch, shape):
    beats_s = np.r_[np.arange(0, 16, 0.8), np.arange(16, 50, 60 / rate_bpm)]
    later = readings_of(ppg=train(beats_s, shape=shape, stretch=np.where(beats_s < 16, 1, stretch)))[30:]
    assert {(reading.pulse_bpm, reading.sbp_mmhg) for reading in later} == {(None, None)}
    assert Status.IMPLAUSIBLE_PULSE in {reading.status for reading in later}


def pulses_under_a_swinging_arm(from_s):
    """The heart beats 66 times a minute, and the arm swings at about that pace."""
    swing = (from_s <= T_S) * np.sin(2 * np.pi * (1.1 * T_S + 0.2 * np.sin(T_S / 3)))
    noise = np.random.default_rng(0).normal(0, 3, len(T_S))
    axes = {axis: 500 + gain * swing + noise for axis, gain in zip(ACC_SIGNALS, (500, 200, -300), strict=True)}
    readings = readings_of(ppg=train(np.arange(0, 50, 60 / 66)) + 1500 * swing, **axes)
    return [reading.pulse_bpm for reading in readings[20:]]


def test_a_slow_pulse_is_followed_by_its_harmonics_when_the_arm_hides_it():
    assert pulses_under_a_swinging_arm(12) == pytest.approx([66] * 30, abs=5)


def test_there_is_no_pulse_while_half_the_believed_rate_fits_too():
    assert pulses_under_a_swinging_arm(0) == [None] * 30


def test_real_arm_exercises(data):
    errors_bpm = []
    for name in ("spct_02_01", "spct_02_02"):
        record = load_record(data / "worn" / name)
        readings = Monitor(record.channels, TRACKER).push(record.counts)
        truth = np.loadtxt(data / "worn" / f"{name}.csv", delimiter=",", skiprows=1)
        errors_bpm += [abs((readings[round(t_s) - 1].pulse_bpm or np.nan) - bpm) for t_s, bpm in truth]
    assert np.isfinite(errors_bpm).mean() >= 0.7
    assert np.nanmean(errors_bpm) <= 2.5
