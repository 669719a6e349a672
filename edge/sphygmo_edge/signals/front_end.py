"""From a sensor's counts at its own rate to Q31 at 125 Hz. Q31 is a 32-bit integer that stands for -1 to 1."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import LEAD_OFF, MISSING, RATE_HZ, Channel, Samples
from sphygmo_edge.dsp.design import mains_notches
from sphygmo_edge.dsp.filters import COUNT_SHIFT, BiquadsQ31, OffsetRemoverQ31
from sphygmo_edge.dsp.resample import ResamplerQ31, least_delay_samples


class Batch(NamedTuple):
    """Whole seconds of one channel, with where each starts and how many samples it has."""

    values: Samples
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]

    @classmethod
    def of(cls, channel: Channel, values: Samples, start_s: int, end_s: int) -> "Batch":
        """The seconds from `start_s` to `end_s`, out of `values` that begin at `start_s` and may go on past `end_s`."""
        length, starts, sizes = _cuts(channel.rate_millihz, start_s * channel.rate_millihz % 1000, end_s - start_s)
        return cls(values[:length], starts, sizes)


@lru_cache(maxsize=64)
def _cuts(rate_millihz: int, phase: int, length_s: int) -> tuple[int, NDArray[np.int64], NDArray[np.int64]]:
    """The number of samples in so many seconds, where each second starts, and its size.

    At a rate such as 31.25 Hz the sizes differ. `phase` is by how many thousandths of a sample the first second starts
    after a sample.
    """
    edges = -(-(phase + rate_millihz * np.arange(length_s + 1, dtype=np.int64)) // 1000)
    edges -= edges[0]
    return int(edges[-1]), edges[:-1], edges[1:] - edges[:-1]


class FrontEnd:
    """Removes the offset and the mains hum, and resamples."""

    def __init__(self, channel: Channel, delay_samples: int, held_samples: int = 0) -> None:
        """`delay_samples` is the resampler's delay. `held_samples` adds to it, to wait for a late channel."""
        self._offset = OffsetRemoverQ31(channel.inverted)
        notches = mains_notches(channel.rate_millihz / 1000)
        self._notch = BiquadsQ31(notches) if notches else None
        self._resampler = ResamplerQ31(channel.rate_millihz, delay_samples)
        self._spare_q31: Samples = np.zeros(held_samples, np.int32)

    @property
    def offset_counts(self) -> int:
        """What was subtracted from every count."""
        return self._offset.offset_counts or 0

    def seconds(self, counts: Batch) -> tuple[Samples, list[float]]:
        """A row of 125 samples for each second, and its hum: the mean of what the notch took out, over the swing."""
        wave_q31 = self._offset.process(counts.values)
        if self._notch is None:
            resampled_q31, hums = self._resampler.process(wave_q31), [0.0] * len(counts.starts)
        else:
            notched_q31, starts = self._notch.process(wave_q31), self._resampler.outputs_for(counts.starts)
            resampled_q31 = self._resampler.process(notched_q31)
            hums_q31 = np.add.reduceat(np.abs(wave_q31 - notched_q31), counts.starts, dtype=np.int64) // counts.sizes
            swings_q31 = np.maximum.reduceat(resampled_q31, starts) - np.minimum.reduceat(resampled_q31, starts)
            hums = (hums_q31 / np.maximum(swings_q31, 1)).tolist()
        length = len(hums) * RATE_HZ
        if len(self._spare_q31) or len(resampled_q31) != length:
            resampled_q31 = np.concatenate((self._spare_q31, resampled_q31))
            resampled_q31, self._spare_q31 = resampled_q31[:length], resampled_q31[length:]
        return resampled_q31.reshape(-1, RATE_HZ), hums


class CuffLane:
    """Cuff pressure keeps its absolute value. A second that lost more than a fifth of its samples is `MISSING`."""

    def __init__(self, channel: Channel) -> None:
        self._front_end = FrontEnd(channel, least_delay_samples(channel.rate_millihz))

    def seconds(self, counts: Batch) -> Samples:
        """A row of 125 samples for each second, in thousandths of a mmHg."""
        pressure = (self._front_end.seconds(counts)[0] >> COUNT_SHIFT) + self._front_end.offset_counts
        pressure[5 * np.add.reduceat(counts.values <= LEAD_OFF, counts.starts, dtype=np.int64) > counts.sizes] = MISSING
        return pressure
