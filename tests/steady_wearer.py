"""A wearer whose pulse never changes, so that every change of pressure comes from the cuff readings."""

import numpy as np

from sphygmo_edge import Channel, Signal

RATE_HZ = 50
CHANNELS = [Channel(Signal.PPG, RATE_HZ)]


def pulses(seconds, beat_s=0.85, width_s=0.11, echo=0.25):
    """A steady wearer: each beat is a wave and its reflection."""
    since_s = np.arange(seconds * RATE_HZ) / RATE_HZ % beat_s + np.array([[-beat_s], [0], [beat_s]])
    wave = np.exp(-(((since_s - 0.2) / width_s) ** 2)) + echo * np.exp(-(((since_s - 0.42) / 0.16) ** 2))
    return np.int32(2000 * wave.sum(axis=0) + np.random.default_rng(0).normal(0, 4, seconds * RATE_HZ))


class SteadyWearer:
    """The same pulse, as a rig's source. Seventeen seconds hold a whole number of beats."""

    channels, _counts = tuple(CHANNELS), 120_000 + pulses(17)

    def between(self, start_ms, stop_ms):
        return {Signal.PPG: self._counts.take(np.arange(start_ms // 20, stop_ms // 20), mode="wrap")}
