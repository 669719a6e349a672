"""Signals of a heart with a known pulse, and the means to write them as logs and read them back in this process."""

import contextlib
import io
import json
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np

from sphygmo_edge import Signal
from sphygmo_host import cli
from sphygmo_train.data.records import read_whole
from sphygmo_train.readers.opening import open_signals

PULSE_BPM = 75
ARRIVAL_S = 0.25
"""From an R peak to the steepest rise of its pulse."""


def _bumps(t_s, bumps, bpm=PULSE_BPM):
    since_s = np.asarray(t_s) % (60 / bpm) + np.arange(-1, 2)[:, None] * 60 / bpm
    return sum(height * np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2).sum(axis=0) for at_s, width_s, height in bumps)


def pulse(t_s, bpm=PULSE_BPM):
    """An upright finger pulse, about 1 high."""
    return _bumps(t_s, [(0.30, 0.055, 0.8), (0.42, 0.09, 0.45), (0.62, 0.13, 0.35)], bpm)


def broad_pulse(t_s):
    """An upright wrist pulse, which stays near its peak for longer than near its foot."""
    phase = np.asarray(t_s) * PULSE_BPM / 60 % 1
    return np.where(phase < 0.15, np.sin(phase / 0.15 * np.pi / 2) ** 2, 1 - (np.abs(phase - 0.15) / 0.85) ** 2.5)


def ecg(t_s, bpm=PULSE_BPM):
    return _bumps(t_s, [(-0.15, 0.025, 0.1), (0, 0.011, 1), (0.03, 0.01, -0.2), (0.25, 0.05, 0.25)], bpm)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def light(t_s, level=120_000, swing=1500):
    """Raw optical counts, which fall at systole."""
    return np.rint(level - swing * pulse(t_s) + 4 * noise(len(t_s), level)).astype(int)


def times(seconds, rate_hz):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def lines(header, template, *columns):
    rows = (template.format(*row) for row in zip(*(np.asarray(column).tolist() for column in columns), strict=True))
    return "\n".join([*filter(None, [header]), *rows, ""])


def write(folder, content, name="log.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(folder, content, hints=None, name="log.csv"):
    return read_whole(open_signals(write(folder, content, name), hints))


def likeness(record, shape=pulse, signal=Signal.PPG):
    """The correlation of a channel, read the way up that the record says, with the true signal at the same times."""
    [channel] = (channel for channel in record.channels if channel.signal == signal)
    counts = record.counts[signal]
    known = np.flatnonzero(counts > -(2**24))
    return np.corrcoef(counts[known], shape(known / channel.rate_hz))[0, 1] * (-1 if channel.inverted else 1)


def command(*words):
    """Like `driving.sphygmo`, but without starting a process."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["sphygmo", *map(str, words)]),
        mock.patch("signal.signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code
    assert "unexpected" not in err.getvalue(), err.getvalue()
    return SimpleNamespace(returncode=code, stdout=out.getvalue(), stderr=err.getvalue())


def estimate(*words):
    """The readings, and what was said on standard error."""
    result = command("estimate", *words, "--json")
    assert result.returncode == 0, result.stderr
    return list(map(json.loads, result.stdout.splitlines())), result.stderr


def median_pulse(readings):
    return np.median([reading["pulse_bpm"] for reading in readings if reading["pulse_bpm"]])
