import numpy as np
import pytest

from driving import patient_counts
from sphygmo_edge.estimators.inputs.beat_features import beat_features
from sphygmo_edge.estimators.inputs.pulses import PpgPulse, PulseCutter
from sphygmo_edge.estimators.inputs.recurrence import recurrence_plot
from sphygmo_edge.estimators.inputs.sample_windows import SampleWindows
from sphygmo_edge.signals.path import SignalPath


def float_plot(segment, size):
    """Equations 4, 6 and 7 of the paper, in floating point."""
    points = np.interp(np.linspace(0, len(segment) - 1, size + 2), np.arange(len(segment)), segment)
    states = np.column_stack([points[lag : lag + size] for lag in range(3)])
    centres = states[[states.sum(axis=1).argmin(), states.sum(axis=1).argmax()]]
    for _ in range(200):
        nearness = 1 / (((states[:, None] - centres) ** 2).sum(axis=2) + 1e-9)
        memberships = nearness / nearness.sum(axis=1, keepdims=True)
        centres = (memberships**2).T @ states / (memberships**2).sum(axis=0)[:, None]
    plot = np.minimum(memberships[:, None], memberships[None]).max(axis=2)
    np.fill_diagonal(plot, 1)
    return plot


@pytest.mark.parametrize("size", [60, 88, 100])
def test_the_recurrence_plot_matches_its_equations(size):
    segment = (127 * np.sin(np.arange(256) / 15) ** 3).astype(np.int8)
    plot = recurrence_plot(segment, size)
    assert (plot == plot.T).all()
    assert np.abs((plot + 127.0) / 254 - float_plot(segment, size)).max() < 0.01


def test_a_flat_segment_has_a_plot():
    assert recurrence_plot(np.full(256, -127, np.int8), 88)[0, :2].tolist() == [127, 0]


def test_the_seven_features_of_a_known_pulse():
    shape_q12 = np.interp(np.arange(101), [0, 20, 40, 50, 100], [0, 4096, 1638, 2048, 0]).astype(np.int64)
    features = beat_features(PpgPulse(shape_q12, 0, 10, interval_ms=800, arrival_ms=250))
    assert features[:5] == (250, 750, 500, 320, 160)
    assert features[5:] == pytest.approx((80 + 112, 36 + 100), abs=3)


def test_the_arrival_time_follows_the_patient_to_within_a_sample():
    channels, counts = patient_counts(125, 100, 250)
    cutter = PulseCutter()
    pulses = [pulse for second in SignalPath(channels).push(counts) for pulse in cutter.process(second)]
    arrivals_ms = np.array([pulse.arrival_ms for pulse in pulses[5:]])
    assert np.median(arrivals_ms[:8]) - np.median(arrivals_ms[-8:]) == pytest.approx(40, abs=8)
    assert np.abs(np.diff(arrivals_ms)).mean() < 4


def test_sliding_windows_end_at_each_hop_and_join_across_seconds():
    ramp = (np.arange(250, dtype=np.int32) - 125) << 22
    slider = SampleWindows(50, 25, 1)
    windows = np.vstack([slider.process(ramp[:125]), slider.process(ramp[125:])])
    assert windows[:, -1].tolist() == list(range(-101, 125, 25))
    assert windows[5].tolist() == list(range(-25, 25))
