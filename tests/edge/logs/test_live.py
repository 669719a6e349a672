"""Text from a live sensor is read as a file is."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from made_logs import command, ecg, light, likeness, lines, noise, times
from sphygmo_edge import MISSING, Signal
from sphygmo_edge.channels import ACC_SIGNALS
from sphygmo_edge.logs.layout import Layout, LayoutChannel
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.sensors.plotter import PlotterStream

T_S = times(16, 50)
IR, RED = light(T_S), light(T_S, 90_000, 300)


def play(text, seconds=0.0, hints=None, size=64):
    """Feeds the text evenly over `seconds`. At zero, it comes all at once, as from a file."""
    stream, data, blocks = PlotterStream(hints or Hints()), text.encode() if isinstance(text, str) else text, []
    for start in range(0, len(data), size):
        blocks += stream.feed(data[start : start + size], seconds * start / len(data))
    blocks += stream.finish()
    counts = {c.signal: np.concatenate([b for s, b in blocks if s == c.signal]) for c in stream.channels or ()}
    return SimpleNamespace(stream=stream, channels=stream.channels, counts=counts)


@pytest.mark.parametrize(
    "template",
    [" R[{0}] IR[{1}] G[0]\r", '{{"red": {0}, "ir": {1}}}', ">red:{0}\n>ir:{1}", "Red: {0}\r\nIR: {1}\r", "\0{0},{1}"],
)
def test_labels_and_the_rate_of_arrival(template):
    played = play(lines("Sample rate: 400 Hz", template, RED, IR), 16)
    [channel] = played.channels
    assert (channel.rate_hz, channel.inverted) == (pytest.approx(50, abs=0.2), True)
    assert np.array_equal(np.diff(played.counts[Signal.PPG]), np.diff(IR))


@pytest.mark.parametrize("seconds", [0, 40])
def test_timed_lines_are_placed_by_their_times(seconds):
    t_s = np.r_[times(12, 50), 12 + times(10, 25), 25 + times(15, 50)]
    played = play(lines("ms,ir", "{0:.0f},{1}", 1000 * t_s, light(t_s)), seconds)
    assert likeness(played) > 0.99
    assert len(played.counts[Signal.PPG]) == 2000
    assert played.stream.health.lost_samples == pytest.approx(150, abs=2)


def test_a_silence_is_counted_once_and_a_long_jump_is_reported():
    stream, t_s = PlotterStream(Hints()), np.r_[times(12, 50), 22 + times(4, 50), 72_026 + times(4, 50)]
    text = lines("", "ms:{0:.0f} ir:{1}", 1000 * t_s, light(t_s)).encode().splitlines(keepends=True)
    blocks = [*stream.feed(b"".join(text[:600])), *stream.resume(10_000), *stream.feed(b"".join(text[600:]))]
    assert sum(len(counts) for _, counts in [*blocks, *stream.finish()]) == pytest.approx(50 * 32, abs=2)
    assert stream.health.uncounted_s == pytest.approx(72_000 - 2, abs=0.1)


def test_the_column_and_the_polarity_are_settled_when_the_finger_comes():
    t_s = times(50, 50)
    good = np.where(t_s < 20, noise(len(t_s)), light(t_s) - 119_500) / 1000
    played = play(lines("", "red:{0:.4f} ir:{1:.4f}", good, noise(len(t_s), 1) / 1000), 50, Hints(50))
    assert "(red), 50 Hz, upside down" in played.stream.note
    played.counts[Signal.PPG][: 35 * 50] = MISSING
    assert likeness(played) > 0.999


def test_an_ecg_and_an_accelerometer():
    t_s = times(8, 100)
    played = play(
        lines("", "ecg:{0:.3f} ir:{1} ax:0.01 ay:-0.02 az:{2:.2f}", ecg(t_s), light(t_s), 1 + 0 * t_s), hints=Hints(100)
    )
    assert list(played.counts) == [Signal.PPG, Signal.ECG, *ACC_SIGNALS]
    assert played.counts[Signal.ACC_Z].tolist() == [1000] * 800


def test_a_replay_without_times_needs_its_rate():
    assert "give --rate" in play(lines("", "{0}", IR)).stream.problem
    assert play(lines("# fs = 50", "{0}", IR)).channels[0].rate_hz == 50
    assert "--rate 50 gives 75" in play(lines("", "{0}", light(times(26, 50))), hints=Hints(200)).stream.problem


@pytest.mark.filterwarnings("error")
@given(
    template=st.sampled_from(["{0:.0f},{1}", "t={0:.0f} ir={1}", "{1}"]),
    edits=st.lists(
        st.tuples(st.integers(0, 6000), st.binary(max_size=5) | st.sampled_from([b"!\n", b"\n", b"9999", b"-"]))
    ),
    size=st.integers(20, 3000),
)
def test_no_damage_raises(template, edits, size):
    data = bytearray(lines("", template, 1000 * T_S[:500], IR[:500]).encode())
    for at, inserted in edits:
        data[at : at + 2] = inserted
    played = play(bytes(data), 10, size=size)
    assert played.counts or played.stream.problem


@pytest.mark.parametrize("stated", [{"time": "n", "tick_s": 0.0025}, {"rate_hz": 50}])
def test_a_layout_states_the_time_and_the_column(stated):
    layout = Layout("mine", channels=(LayoutChannel("ppg", "weak"),), **stated)
    played = play(lines("n,ir,weak", "{0:.0f},{1},{2}", 400 * T_S, IR, RED), hints=Hints(layout=layout))
    assert [channel.rate_hz for channel in played.channels] == [50]
    assert np.array_equal(np.diff(played.counts[Signal.PPG]), np.diff(RED))


@pytest.mark.parametrize(
    ("words", "said"),
    [(["emotibit"], "cannot be read live"), (["teleplot", "--sensor", "hub"], "describes its own signals")],
)
def test_run_refuses_a_layout_that_it_cannot_obey(words, said):
    result = command("run", "--port", "-", "--no-store", "--layout", *words)
    assert (result.returncode, said in result.stderr) == (2, True)
