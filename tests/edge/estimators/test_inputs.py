import numpy as np
import pytest

from driving import patient_counts
from sphygmo_edge import Channel, InputError, Signal
from sphygmo_edge.estimators.inputs.beat_features import BeatMeasurer, beat_features
from sphygmo_edge.estimators.inputs.pulse_features import PulseMeasurer, measure_pulse
from sphygmo_edge.estimators.inputs.pulses import PpgPulse, PulseCutter
from sphygmo_edge.estimators.inputs.recurrence import recurrence_plot
from sphygmo_edge.estimators.inputs.sample_windows import SampleWindows, sliding_windows
from sphygmo_edge.estimators.inputs.windows import WindowInputs
from sphygmo_edge.estimators.nnoe.regressors import InputRegressors, InputScale, NnoeSettings
from sphygmo_edge.inference.presets import LstmSettings, named_inputs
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
    [declared] = LstmSettings(50, 25, 1, 1).declaration(Signal.PPG).inputs
    slider, parts = SampleWindows(declared), []
    for second in np.split(ramp, 2):
        slider.extend([second])
        parts.append(slider.windows(count=5, hop_samples=25)[..., 0])
    windows = np.vstack(parts)
    assert np.array_equal(windows, sliding_windows(declared, ramp, 25))
    assert windows[:, -1].tolist() == list(range(-101, 125, 25))
    assert windows[5].tolist() == list(range(-25, 25))


def test_the_notch_is_found_with_or_without_a_dip():
    def features(*heights_q12):
        return measure_pulse(np.interp(np.arange(101), [0, 20, 40, 50, 100], heights_q12).astype(np.int64), 250, 800)

    assert features(0, 4096, 1638, 2048, 0)[:5] == (250, 750, 500, 320, 160)
    assert features(0, 4096, 1638, 1400, 0)[:5] == (250, 750, 399, 320, 160)


def test_a_slow_pulse_keeps_its_up_time_though_the_band_pass_tilts_it():
    """At 60 a minute, with a rise of 160 ms and a flat end, the lowest filtered sample lies long before the foot."""
    shape = np.interp(np.arange(125), [0, 20, 45, 55, 80], [0, 1, 0.3, 0.35, 0])
    r_peak = np.interp(np.arange(125), [92, 95, 98], [0, 1, 0])
    counts = {s: np.tile(wave * 5000, 20).astype(np.int32) for s, wave in ((Signal.PPG, shape), (Signal.ECG, r_peak))}
    seconds = list(SignalPath([Channel(Signal.PPG, 125), Channel(Signal.ECG, 125)]).push(counts))
    ours, filtered = ([f for s in seconds for _, f in m.process(s)][-1] for m in (PulseMeasurer(), BeatMeasurer()))
    assert ours.up_ms == pytest.approx(160, abs=24)
    assert ours.reflection_permille == pytest.approx(350, abs=30)
    assert filtered.up_ms > 250


def test_an_nnoe_is_given_the_means_of_older_blocks_however_the_input_is_cut():
    scale = InputScale(Signal.PPG, 127_000, 127_000, (127_000, 254_000))
    settings = NnoeSettings(2, (scale,), 1, 1, 90.0, 60.0, 5.0, past_blocks=(3, 5))
    ramp = np.arange(100, dtype=np.int32) * 1000
    whole, regressors = InputRegressors(settings).process({Signal.PPG: ramp}), InputRegressors(settings)
    # Sample 51, its step from 50, the mean of 47 to 49, and half the mean of 42 to 46.
    assert whole[51].tolist() == [51, 1, 48, 22]
    assert whole.shape[1] + settings.order == settings.width
    assert np.array_equal(np.vstack([regressors.process({Signal.PPG: p}) for p in np.split(ramp, [1, 8, 60])]), whole)
    with pytest.raises(InputError, match="one scale for each"):
        NnoeSettings(2, (scale,), 1, 1, 90.0, 60.0, 5.0, past_blocks=(3,))


def test_the_derivatives_are_those_of_the_segment_beside_them():
    channels, counts = patient_counts(12)
    inputs = WindowInputs(named_inputs({"ppg_derivatives": 200}))
    for second in SignalPath(channels).push(counts):
        inputs.advance(second, good=True)
    wave, first, second = inputs.windows()["ppg_derivatives"][0].T.astype(float)
    assert (len(wave), wave.min(), wave.max()) == (200, -127, 127)
    assert first[1:] * 254 / 1000 == pytest.approx(np.diff(wave), abs=1.2)
    assert second[1:] / 4 == pytest.approx(np.clip(np.diff(first), -127 / 4, 127 / 4), abs=1.2)
