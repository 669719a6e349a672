"""A sensor that leaves the skin without saying so, and a pulse that stops under one that stays."""

import numpy as np
import pytest

from sphygmo_edge import Calibration, Channel, Monitor, Signal, Status, load_bundle
from sphygmo_edge.channels import ACC_SIGNALS, to_counts
from steady_wearer import RATE_HZ, pulses

TRACKER = load_bundle()
SKIN, DARK = 120_000, 300
WEARER, STRANGER = pulses(34), pulses(45, beat_s=0.65, width_s=0.08, echo=0.6)
T_S = np.arange(50 * RATE_HZ) / RATE_HZ
STEPS = np.sin(2 * np.pi * 1.8 * T_S) + 0.4 * np.sin(2 * np.pi * 3.6 * T_S)


def noise(sd_counts):
    return np.random.default_rng(0).normal(0, sd_counts, len(T_S))


def during_and_after(before, gap, after, inverted=True, walking=False):
    """The readings from 6 s into the gap of 50 s, and those after it."""
    ppg = np.concatenate((before, gap, after))
    channels, counts = [Channel(Signal.PPG, RATE_HZ, inverted)], {Signal.PPG: to_counts(ppg)}
    for axis in ACC_SIGNALS if walking else ():
        acceleration = np.random.default_rng(1).normal(500, 3, len(ppg))
        acceleration[len(before) :][: len(gap)] += 300 * np.sin(2 * np.pi * 1.8 * T_S + 1)
        channels, counts[axis] = [*channels, Channel(axis, RATE_HZ)], to_counts(acceleration)
    readings = Monitor(channels, TRACKER, [Calibration(30, 120, 80)]).push(counts)
    assert readings[33].status == Status.OK
    return readings[40:84], readings[84:]


@pytest.mark.parametrize("walking", [False, True])
@pytest.mark.parametrize("seen", [noise(5), noise(700), 900 * STEPS + noise(50)], ids=["dark", "noise", "steps"])
def test_the_light_s_level_shows_that_the_sensor_is_off_whatever_it_sees(seen, walking):
    during, after = during_and_after(SKIN - WEARER, DARK + seen, SKIN - STRANGER, walking=walking)
    assert {(reading.status, reading.pulse_bpm) for reading in during[:5]} == {(Status.LEAD_OFF, None)}
    assert all(reading.sbp_mmhg is None for reading in during + after)
    assert after[-1].status == Status.PULSE_CHANGED


@pytest.mark.parametrize("walking", [False, True])
@pytest.mark.parametrize("sd_counts", [80, 700])
def test_without_a_level_the_lost_pulse_makes_the_break(sd_counts, walking):
    _, after = during_and_after(WEARER, noise(sd_counts), STRANGER, inverted=False, walking=walking)
    assert all(reading.sbp_mmhg is None for reading in after)
    assert after[-1].status == Status.PULSE_CHANGED


def test_a_file_that_was_centred_still_shows_the_fall_into_the_dark():
    during, _ = during_and_after(WEARER, noise(40) - SKIN, WEARER, inverted=False)
    assert {reading.status for reading in during[6:]} == {Status.LEAD_OFF}


@pytest.mark.parametrize("level", [SKIN, SKIN // 3])
def test_the_same_wearer_goes_on_even_at_another_level(level):
    _, after = during_and_after(SKIN - WEARER, DARK + noise(700), level - pulses(45))
    assert after[-1].sbp_mmhg == pytest.approx(120, abs=3)


@pytest.mark.parametrize("level", [SKIN, 0])
def test_a_pulse_that_stops_on_the_skin_has_a_status_of_its_own(level):
    breaths = 150 * np.sin(2 * np.pi * 0.25 * T_S)
    during, after = during_and_after(level - WEARER, level + breaths + noise(10), level - WEARER)
    assert {(one.status, one.refused_by, one.pulse_bpm) for one in during} == {(Status.NO_PULSE, "pulse_size", None)}
    assert after[-1].status == Status.OK
