"""The signal path on a wearer who moves. The simulated wearer is this file's own, so that its truth is plain."""

import numpy as np
import pytest
from scipy import signal

from sphygmo_edge import LEAD_OFF, MISSING, Calibration, Channel, InputError, Monitor, Signal, Status, load_bundle
from sphygmo_edge.channels import ACC_SIGNALS, to_counts
from sphygmo_edge.signals.activity import describe_activity
from sphygmo_edge.signals.path import SignalPath
from sphygmo_train.data.records import load_record

RUN_S = (40, 100)


def pulse_wave(beats):
    phase = beats % 1
    return np.exp(-0.5 * ((phase - 0.25) / 0.08) ** 2) + 0.4 * np.exp(-0.5 * ((phase - 0.5) / 0.14) ** 2)


def runner(length_s=130, ppg_hz=50, axes_hz=50, steps_per_min=165):
    """At rest the pulse is 70. In the run it climbs to 130 and stays there, under steps three times its size."""
    rng = np.random.default_rng(0)

    def steps(t_s, lag):
        angle = 2 * np.pi * (steps_per_min / 60 * t_s + 0.3 * np.sin(t_s / 5)) - lag
        return ((RUN_S[0] <= t_s) & (t_s < RUN_S[1])) * (np.sin(angle) + 0.5 * np.sin(angle / 2))

    t_s = np.arange(int(length_s * ppg_hz)) / ppg_hz
    ppg = 1000 * pulse_wave(true_bpm(t_s).cumsum() / 60 / ppg_hz) + 1200 * steps(t_s, 1)
    t_s = np.arange(int(length_s * axes_hz)) / axes_hz
    axes = np.array([800 * steps(t_s, 0), 300 * steps(t_s, 2), 1000 + 0 * t_s]) + rng.normal(0, 4, (3, len(t_s)))
    channels = [Channel(Signal.PPG, ppg_hz), *(Channel(axis, axes_hz) for axis in ACC_SIGNALS)]
    return channels, {Signal.PPG: to_counts(ppg), **dict(zip(ACC_SIGNALS, to_counts(axes), strict=True))}


def true_bpm(t_s):
    return np.interp(t_s, RUN_S, (70, 130))


def seconds_of(channels, counts):
    return list(SignalPath(channels).push({channel.signal: counts[channel.signal] for channel in channels}))


def ppg_traces(ppg, rate_hz=125):
    seconds = seconds_of([Channel(Signal.PPG, rate_hz)], {Signal.PPG: to_counts(np.asarray(ppg, float))})
    return [second.traces[Signal.PPG] for second in seconds]


def errors_bpm(seconds):
    pulses = [(second.t_s, second.traces[Signal.PPG].pulse) for second in seconds]
    return np.array([abs(pulse.rate_bpm - true_bpm(t_s - 4)) if pulse else np.nan for t_s, pulse in pulses])


def test_in_a_run_the_pulse_goes_on_and_the_pressure_pauses():
    channels, counts = runner()
    readings = Monitor(channels, load_bundle(), [Calibration(0, 120, 80)]).push(counts)
    assert readings[39].sbp_mmhg is not None
    assert {(reading.status, reading.sbp_mmhg) for reading in readings[40:107]} == {(Status.MOVEMENT, None)}
    assert readings[115].sbp_mmhg is not None
    assert readings[80].pulse_bpm == pytest.approx(true_bpm(77), abs=3)
    assert [describe_activity(readings[t_s].activity_g) for t_s in (30, 80)] == ["still", "vigorous"]


@pytest.mark.parametrize(("ppg_hz", "axes_hz"), [(25, 20), (64, 31.25), (125, 400)])
@pytest.mark.parametrize("steps_per_min", [105, 165])
def test_the_pulse_is_followed_at_any_rate_and_past_the_pace_of_the_steps(ppg_hz, axes_hz, steps_per_min):
    errors = errors_bpm(seconds_of(*runner(100, ppg_hz, axes_hz, steps_per_min))[45:])
    assert np.isfinite(errors).mean() >= 0.8
    assert np.nanmean(errors) <= 2.5


def test_the_order_and_signs_of_the_axes_do_not_matter():
    channels, counts = runner(70)
    x, y, z = (counts[axis] for axis in ACC_SIGNALS)
    turned = counts | dict(zip(ACC_SIGNALS, (-z, x, -y), strict=True))
    expected = errors_bpm(seconds_of(channels, counts))
    assert errors_bpm(seconds_of(channels, turned)) == pytest.approx(expected, abs=0.2, nan_ok=True)


def test_blocks_never_change_a_reading_of_a_wearer_who_moves(bundle):
    channels, counts = runner(70, 62.5, 26.3)
    counts[Signal.ACC_Y][:3] = counts[Signal.ACC_X][1400:1480] = MISSING
    whole = Monitor(channels, bundle, [Calibration(0, 120, 80)]).push(counts)
    rng, monitor, readings = np.random.default_rng(0), Monitor(channels, bundle, [Calibration(0, 120, 80)]), []
    while any(map(len, counts.values())):
        name, size = list(counts)[rng.integers(4)], rng.choice([0, 1, 7, 40, 200])
        readings += monitor.push({name: counts[name][:size]})
        counts[name] = counts[name][size:]
    assert readings == whole
    assert whole[-1].pulse_bpm is not None


@pytest.mark.parametrize("value", [0, 1000, MISSING, LEAD_OFF])
def test_a_dead_accelerometer_is_the_same_as_none(value):
    channels, counts = runner()
    dead = seconds_of(channels, counts | {axis: np.full_like(counts[axis], value) for axis in ACC_SIGNALS})
    for second, bare in zip(dead, seconds_of(channels[:1], counts), strict=True):
        assert second.activity == bare.activity
        assert second.traces[Signal.PPG].status == bare.traces[Signal.PPG].status
        assert second.traces[Signal.PPG].pulse == bare.traces[Signal.PPG].pulse


def test_a_dropout_in_a_run_is_not_taken_for_rest():
    channels, counts = runner(100)
    for axis in ACC_SIGNALS:
        counts[axis][70 * 50 : 74 * 50] = MISSING
    seconds = seconds_of(channels, counts)
    for second in seconds[70:74]:
        assert (second.activity.level_g, second.traces[Signal.PPG].pulse) == (None, None)
        assert second.traces[Signal.PPG].status == Status.MOVEMENT
    assert errors_bpm(seconds)[90] <= 3


def test_samples_lost_at_the_start_are_not_a_jolt():
    channels, counts = runner(10)
    counts[Signal.ACC_Z][:5] = MISSING
    assert not any(second.activity.moving for second in seconds_of(channels, counts))


def test_exertion_builds_in_a_run_and_halves_in_three_minutes():
    exertion = [second.activity.exertion for second in seconds_of(*runner(280))]
    assert exertion[39] == 0
    assert exertion[99] == pytest.approx(1 - np.exp(-1), abs=0.03)
    assert exertion[279] == pytest.approx(exertion[99] / 2, abs=0.01)


def test_noise_on_a_moving_arm_gives_no_pulse():
    channels, counts = runner(100)
    counts[Signal.PPG] = np.random.default_rng(0).integers(0, 500, 5000, np.int32)
    assert np.isnan(errors_bpm(seconds_of(channels, counts))).all()


def test_an_accelerometer_has_three_axes_at_one_rate():
    ppg, x, y, _ = runner(1)[0]
    for axes in ([x, y], [x, y, Channel(Signal.ACC_Z, 25)]):
        with pytest.raises(InputError, match="ACC_X, ACC_Y and ACC_Z, at one rate"):
            SignalPath([ppg, *axes])


@pytest.mark.parametrize("steps_per_min", [150, 165, 180])
def test_without_an_accelerometer_a_runners_steps_are_not_beats(steps_per_min):
    channels, counts = runner(100, steps_per_min=steps_per_min)
    seconds = seconds_of(channels[:1], counts)
    traces = [second.traces[Signal.PPG] for second in seconds]
    assert traces[39].status == Status.OK
    assert sum(trace.status == Status.OK for trace in traces[45:]) <= 1
    assert not (errors_bpm(seconds)[45:] > 10).any()


@pytest.mark.parametrize("rate_hz", [25, 125])
@pytest.mark.parametrize("smoothing_hz", [None, 5])
def test_a_random_walk_is_never_a_good_signal(rate_hz, smoothing_hz):
    walk = np.random.default_rng(rate_hz).normal(0, 100, 1200 * rate_hz).cumsum()
    if smoothing_hz:
        walk = signal.sosfilt(signal.butter(2, smoothing_hz, fs=rate_hz, output="sos"), walk)
    assert not any(trace.status == Status.OK for trace in ppg_traces(walk, rate_hz))


@pytest.mark.parametrize("smoothing_hz", [2, 5])
def test_a_random_walk_does_not_inherit_the_belief_in_the_pulse_before_it(smoothing_hz):
    smooth, goods = signal.butter(2, smoothing_hz, fs=125, output="sos"), []
    pulse = 1000 * pulse_wave(np.arange(20 * 125) / 100)
    for seed in range(10):
        walk = signal.sosfilt(smooth, np.random.default_rng(seed).normal(0, 100, 60 * 125)).cumsum()
        traces = ppg_traces(np.concatenate((pulse, pulse[-1] + walk)))
        assert traces[19].status == Status.OK
        goods += [trace.status == Status.OK for trace in traces[28:]]
    assert np.mean(goods) <= 0.03


@pytest.mark.parametrize(
    ("rate_bpm", "status"),
    [
        (26, Status.IMPLAUSIBLE_PULSE),
        (35, Status.OK),
        (190, Status.OK),
        (250, Status.IMPLAUSIBLE_PULSE),
        (300, Status.IMPLAUSIBLE_PULSE),
    ],
)
def test_a_pulse_that_no_heart_has_is_refused(rate_bpm, status):
    beats = np.arange(60 * 125) / 125 * rate_bpm / 60
    traces = ppg_traces(5000 * np.interp(beats % 1, [0, 0.2, 1], [0, 1, 0]))[20:]
    assert {trace.status for trace in traces} == {status}
    assert (traces[-1].pulse is None) == (status != Status.OK)


@pytest.mark.parametrize(("rhythm", "irregular"), [("breathing", False), ("random", True)])
def test_a_swing_with_breathing_is_not_an_irregular_rhythm(rhythm, irregular):
    breaths, scatter = np.sin(np.arange(90) * 2 * np.pi / 5.5), np.random.default_rng(0).uniform(-1, 1, 90)
    beats_s = np.cumsum(0.92 + (0.11 * breaths if rhythm == "breathing" else 0.3 * scatter))
    t_s = np.arange(60 * 125) / 125
    ppg = 5000 * pulse_wave(np.minimum(t_s - np.append(0, beats_s)[np.searchsorted(beats_s, t_s)], 0.99))
    assert np.mean([trace.pulse.irregular == irregular for trace in ppg_traces(ppg)[25:]]) >= 0.9


def test_atrial_fibrillation_is_a_good_signal_and_irregular(data):
    for name in ("mimic_perform_af_001", "mimic_perform_af_002"):
        record = load_record(data / "beats" / name).only([Signal.PPG])
        traces = [second.traces[Signal.PPG] for second in seconds_of(record.channels, record.counts)]
        assert np.mean([trace.status == Status.OK for trace in traces]) >= 0.95
        assert np.mean([bool(trace.pulse.irregular) for trace in traces if trace.pulse]) >= 0.9


def test_an_ecg_vouches_for_the_uneven_pulses_of_an_irregular_heart(data):
    record = load_record(min((data / "mimic4").glob("*_0006.hea")).with_suffix(""))
    seconds = seconds_of(record.channels, record.between(0, 600_000))
    assert np.mean([second.traces[Signal.PPG].status == Status.OK for second in seconds]) >= 0.8
