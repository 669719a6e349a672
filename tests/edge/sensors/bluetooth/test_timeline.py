"""Frames become channels by their own time stamps."""

import numpy as np
import pytest

from sphygmo_edge import MISSING, Channel, Signal
from sphygmo_edge.sensors.bluetooth.polar_frames import DataFrame, Measurement, decode_frame
from sphygmo_edge.sensors.bluetooth.polar_timeline import PolarTimeline
from sphygmo_host.bench.polar import PolarEncoder
from sphygmo_host.wearer import SimulatedWearer

FRAME_SAMPLES = 40


def ppg_frames(seconds, rate_hz=55.0, column=0, upright=False):
    """The frames, and the PPG that they carry in one column. The other columns are noise."""
    ppg = SimulatedWearer(seconds, (Channel(Signal.PPG, rate_hz),)).between(0, seconds * 1000)[Signal.PPG]
    ppg = (120_000 - ppg if upright else ppg)[: len(ppg) // FRAME_SAMPLES * FRAME_SAMPLES]
    rows = np.random.default_rng(0).integers(-500, 500, (len(ppg), 4))
    rows[:, column] = ppg
    ends = range(FRAME_SAMPLES, len(ppg) + 1, FRAME_SAMPLES)
    stamps_ns = {end: 10**15 + round((end - 1) * 1e9 / rate_hz) for end in ends}
    return [DataFrame(Measurement.PPG, stamps_ns[end], rows[end - FRAME_SAMPLES : end]) for end in ends], ppg


def play(frames, arrivals_s=None):
    timeline = PolarTimeline([Measurement.PPG])
    arrivals_s = arrivals_s or [frame.last_ns / 1e9 for frame in frames]
    blocks = [counts for one in zip(frames, arrivals_s, strict=True) for _, counts in timeline.take(*one)]
    return timeline, np.concatenate([np.zeros(0, np.int32), *blocks])


@pytest.mark.parametrize(
    ("column", "upright", "rate_hz"), [(0, False, 55.0), (2, True, 55.23), (1, False, 54.7), (0, False, 135.0)]
)
def test_the_channel_its_polarity_and_its_true_rate_are_found(column, upright, rate_hz):
    frames, ppg = ppg_frames(120, rate_hz, column, upright)
    timeline, counts = play(frames)
    assert timeline.channels == (Channel(Signal.PPG, rate_hz, inverted=not upright),)
    assert counts.tolist() == ppg.tolist()


def test_lost_frames_are_gaps_and_a_repeated_one_is_dropped():
    frames, ppg = ppg_frames(60)
    timeline, counts = play([*frames[:3], *frames[4:50], frames[49], *frames[52:]])
    ppg[120:160] = ppg[2000:2080] = MISSING
    assert counts.tolist() == ppg.tolist()
    assert timeline.health.lost_samples == 120


@pytest.mark.parametrize("jump_s", [-(10**6), 10**8])
def test_after_the_bands_clock_jumps_ours_gives_the_gap(jump_s):
    frames, ppg = ppg_frames(60)
    later = [DataFrame(one.measurement, one.last_ns + jump_s * 10**9, one.samples) for one in frames[50:]]
    timeline, counts = play(frames[:30] + later, [one.last_ns / 1e9 for one in frames[:30] + frames[50:]])
    ppg[1200:2000] = MISSING
    assert counts.tolist() == ppg.tolist()
    assert timeline.health.restarts == 1


def test_a_gap_too_long_to_fill_is_still_counted():
    frames, _ = ppg_frames(40)
    later = [DataFrame(one.measurement, one.last_ns + 5 * 3600 * 10**9, one.samples) for one in frames[30:]]
    timeline, counts = play(frames[:30] + later)
    assert len(counts) / 55 + timeline.health.uncounted_s == pytest.approx(5 * 3600 + 40, abs=1)


def test_a_band_on_the_table_gives_no_channels():
    timeline, counts = play(ppg_frames(30, column=3)[0])
    assert (timeline.channels, timeline.waits_for_pulse, len(counts)) == (None, True, 0)


@pytest.mark.parametrize(("noise_mg", "spans_s"), [(3, (1.7, 2.3)), (None, (2.1, 2.7)), (0.15, (4.5, 5.0))])
def test_a_still_wearers_full_packets_lose_nothing(monkeypatch, noise_mg, spans_s):
    if noise_mg is not None:
        monkeypatch.setattr("sphygmo_host.bench.polar._STILL_NOISE_MG", noise_mg)
    encoder, timeline = PolarEncoder([Signal.PPG], []), PolarTimeline([Measurement.PPG, Measurement.ACC])
    wearer = SimulatedWearer(120, encoder.channels)
    sent = [frame for ms in range(0, 120_000, 200) for frame in encoder.frames(ms, wearer.between(ms, ms + 200))]
    frames = [decode_frame(frame) for frame in sent]
    assert max(map(len, sent)) <= 229 and np.median(list(map(len, sent))) > 220
    span_s = np.mean([len(frame.samples) / 52 for frame in frames if frame.measurement == Measurement.ACC])
    assert spans_s[0] < span_s < spans_s[1]
    given = sum(len(counts) for frame in frames for _, counts in timeline.take(frame, frame.last_ns / 1e9))
    assert given == sum(len(one.samples) * (3 if one.measurement == Measurement.ACC else 1) for one in frames)
    assert timeline.health.lost_samples == 0
