"""From a sensor's counts at its own rate to Q31 at 125 Hz."""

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
        """`values` begin at `start_s`, and may go on past `end_s`."""
        edges = np.array([channel.samples_before(1000 * edge_s) for edge_s in range(start_s, end_s + 1)], np.int64)
        edges -= edges[0]
        return cls(values[: edges[-1]], edges[:-1], edges[1:] - edges[:-1])


class FrontEnd:
    """Offset removal, mains notch and resampling."""

    def __init__(self, channel: Channel, delay_samples: int, held_samples: int = 0) -> None:
        """`held_samples` delay it further, to wait for a channel that the sensor sends late."""
        self._offset = OffsetRemoverQ31(channel.inverted)
        notches = mains_notches(channel.rate_millihz / 1000)
        self._notch = BiquadsQ31(notches) if notches else None
        self._resampler = ResamplerQ31(channel.rate_millihz, delay_samples)
        self._spare_q31: Samples = np.zeros(held_samples, np.int32)

    @property
    def offset_counts(self) -> int:
        return self._offset.offset_counts or 0

    def seconds(self, counts: Batch) -> tuple[Samples, list[bool]]:
        """A row of 125 samples for each second, and whether in it the notch took out far more than it left."""
        wave_q31 = self._offset.process(counts.values)
        notched_q31 = wave_q31 if self._notch is None else self._notch.process(wave_q31)
        starts = self._resampler.outputs_for(counts.starts)
        resampled_q31 = self._resampler.process(notched_q31)
        hums_q31 = np.add.reduceat(np.abs(wave_q31 - notched_q31), counts.starts, dtype=np.int64) // counts.sizes
        highs_q31, lows_q31 = np.maximum.reduceat(resampled_q31, starts), np.minimum.reduceat(resampled_q31, starts)
        wave_q31, length = np.concatenate((self._spare_q31, resampled_q31)), len(starts) * RATE_HZ
        self._spare_q31 = wave_q31[length:]
        return wave_q31[:length].reshape(-1, RATE_HZ), (2 * hums_q31 + lows_q31 > highs_q31).tolist()


class CuffLane:
    """Cuff pressure keeps its absolute value. A second that lost more than a fifth of its samples is `MISSING`."""

    def __init__(self, channel: Channel) -> None:
        self._front_end = FrontEnd(channel, least_delay_samples(channel.rate_millihz))

    def seconds(self, counts: Batch) -> Samples:
        pressure = (self._front_end.seconds(counts)[0] >> COUNT_SHIFT) + self._front_end.offset_counts
        pressure[5 * np.add.reduceat(counts.values <= LEAD_OFF, counts.starts, dtype=np.int64) > counts.sizes] = MISSING
        return pressure
