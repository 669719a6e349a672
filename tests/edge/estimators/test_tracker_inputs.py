from dataclasses import replace

import numpy as np
import pytest

from driving import patient_counts
from sphygmo_edge import InputError, Signal, load_bundle
from sphygmo_edge.estimators.estimator import Observation, middle_half_mean, middle_half_means
from sphygmo_edge.estimators.tracker.arrival import ArrivalFollower
from sphygmo_edge.estimators.tracker.comparison import (
    ARRIVAL_NAME,
    UNITS_MMHG,
    Comparison,
    input_shapes,
)
from sphygmo_edge.estimators.tracker.estimator import Blend
from sphygmo_edge.estimators.tracker.features import ARRIVAL, BROAD, FEATURES, PulseObserver
from sphygmo_edge.estimators.tracker.settings import TrackerSettings
from sphygmo_edge.estimators.tracker.shape import BENDS, HEIGHTS, ONE_Q14, measure_pulses
from sphygmo_edge.signals.path import SignalPath

SETTINGS = load_bundle().settings(TrackerSettings)
NONE = (np.nan, np.nan)


def observed(channels, counts):
    seconds = list(SignalPath(channels).push(counts))
    return np.array(
        [one.values for some in PulseObserver().process(seconds, [s.t_s > 5 for s in seconds]) for one in some]
    )


def bump(delay, size=2**20, tilt=0):
    """A pulse that is steepest 20 samples after `delay`, and peaks 15 later."""
    t = np.arange(125.0)
    return np.int32(size * np.cos(np.clip((t - delay - 35) / 60, -0.5, 0.5) * np.pi) ** 2 + tilt * t)


def measured(wave_q31, upstroke):
    [heights_q14], [measures], [size_q31] = measure_pulses(wave_q31, [(0, 100, upstroke)])
    return np.array([*heights_q14 / ONE_Q14, *measures]), size_q31


def test_the_measures_of_a_known_pulse():
    measures, size_q31 = measured(bump(0), 20)
    peak_samples, rise, fall, area = np.exp(measures[HEIGHTS + BENDS :])
    assert size_q31 == pytest.approx(2**20, abs=1)
    assert (peak_samples, rise, fall, area) == pytest.approx((15, np.pi / 60, np.pi / 60, 30), rel=0.01)


def test_a_pulse_measures_the_same_at_any_size_tilt_and_place_between_samples():
    measures, other = measured(bump(0), 20)[0], measured(bump(0.5, 2**28, 500_000), 20.5)[0]
    assert other[:24] == pytest.approx(measures[:24], abs=0.002)
    assert other[HEIGHTS:] == pytest.approx(measures[HEIGHTS:], abs=0.06)


def test_a_flat_line_has_no_pulse():
    measures, size_q31 = measured(np.full(125, 7, np.int32), 20)
    assert size_q31 == 0
    assert np.isfinite(measures).all()


@pytest.mark.parametrize("true_ms", [250, 600, 1100])
@pytest.mark.parametrize("intervals_ms", [(350, 900), (440, 480)], ids=["fibrillation", "fast"])
def test_the_arrival_time_is_from_the_pulses_own_r_peak(true_ms, intervals_ms):
    rng, follower = np.random.default_rng(0), ArrivalFollower()
    r_peaks_ms = np.cumsum(rng.integers(*intervals_ms, 200)).tolist()
    said_ms = [follower.arrival_ms(at_ms + true_ms + rng.integers(-4, 5), r_peaks_ms) for at_ms in r_peaks_ms]
    assert said_ms[60:] == pytest.approx([true_ms] * 140, abs=5)


def test_an_ecg_that_is_not_this_pulses_gives_no_arrival_time():
    rng, follower = np.random.default_rng(0), ArrivalFollower()
    r_peaks_ms, upstrokes_ms = np.cumsum(rng.integers(500, 1000, (2, 500)), axis=1).tolist()
    assert all(follower.arrival_ms(upstroke_ms, r_peaks_ms) is None for upstroke_ms in upstrokes_ms)


def test_the_observer_follows_the_patients_interval_and_arrival_time():
    channels, counts = patient_counts(125, 100, 250)
    both, alone = observed(channels, counts), observed(channels[:1], {Signal.PPG: counts[Signal.PPG]})
    assert both.shape == (len(alone), FEATURES)
    assert np.exp(both[:, BROAD.stop - 1]).sum() == pytest.approx(120_000, abs=2000)
    assert np.nanmedian(both[:16, ARRIVAL]) - np.median(both[-8:, ARRIVAL]) == pytest.approx(40, abs=8)
    assert np.isnan(alone[:, ARRIVAL:]).all()
    assert np.isfinite(alone[:, :ARRIVAL]).all()


def test_the_summary_is_deaf_to_an_odd_beat_and_knows_what_is_missing():
    rows = [(1, 1), (2, np.nan), (3, np.nan), (6, np.nan), (900, 1)]
    summary = middle_half_mean([Observation(0, np.array(row)) for row in rows])
    assert summary == pytest.approx([11 / 3, np.nan], nan_ok=True)


def test_windows_summarized_together_give_the_same_bits_as_one_by_one():
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((300, 5)) < 0.1, np.nan, rng.normal(size=(300, 5)))
    stream = [Observation(t_s, row) for t_s, row in enumerate(rows)]
    ends = [*range(12, 100), 99, 99, *range(200, 300, 3)]
    windows = [stream[end - 8 + end % 3 : end] for end in ends]
    assert np.array_equal(middle_half_means(windows), list(map(middle_half_mean, windows)), equal_nan=True)


def inputs(level_mmhg=0, arrival_change_ms=-18):
    pulses = observed(*patient_counts(40))
    now = pulses[-1].copy()
    now[ARRIVAL:] = pulses[20, ARRIVAL] + arrival_change_ms
    cuffs_mmhg = np.array([(120, 80), (135, 84), *[NONE] * 6]) + level_mmhg
    anchors = pulses[[20, 10, *[0] * 6]] + 0 * cuffs_mmhg[:, :1]
    return Comparison(SETTINGS, anchors, cuffs_mmhg, np.array([6, 5])).inputs(now, np.array([60, 960, *[np.nan] * 6]))


def test_the_inputs_are_in_range_and_do_not_know_the_level_of_the_pressure():
    low, high = inputs(), inputs(level_mmhg=40)
    assert {name: values.shape for name, values in low.items()} == input_shapes(SETTINGS)
    for name, values in low.items():
        assert np.abs(values).max() <= 1
        assert values == pytest.approx(high[name])


@pytest.mark.parametrize(("change_ms", "expected"), [(-18, -0.5), (60, 1), (700, 0), (np.nan, 0)])
def test_an_arrival_time_from_another_beat_or_none_counts_as_unchanged(change_ms, expected):
    assert inputs(arrival_change_ms=change_ms)[ARRIVAL_NAME][0] == pytest.approx([expected] * 2)


def test_the_blend_weighs_only_the_calibrations_that_are_there():
    outputs = np.full((8, 6), 2.0)
    outputs[:2] = [[0.5, 0, 0, 0, np.log(3) / 3, 0], [0, 0, 1, -0.5, 0, 0]]
    blended = Blend(np.array([(120, 80), (110, 70), *[NONE] * 6])).pressures_and_margins_mmhg(outputs)
    assert blended == pytest.approx([125, 75, *(UNITS_MMHG * (1.25, 0.75))])


@pytest.mark.parametrize(
    ("change", "words"),
    [({"centre": (0.0,)}, "centre"), ({"manner_spread": (0.0,) * 8}, "above zero"), ({"whitening_q8": ()}, "side")],
)
def test_settings_that_do_not_fit_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        replace(SETTINGS, **change)
