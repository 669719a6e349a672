"""The one path from sensor counts to clean seconds of signal. Training and the device both use it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import cmsisdsp
import numpy as np

from sphygmo_edge.beats import PulseDetector, RPeakDetector
from sphygmo_edge.channels import LEAD_OFF, MISSING, RATE_HZ, Channel, Samples, Signal, extremes
from sphygmo_edge.dsp.design import band_pass, mains_notches
from sphygmo_edge.dsp.filters import COUNT_SHIFT, BiquadsQ31, OffsetRemoverQ31
from sphygmo_edge.dsp.gain import AutoGainQ31
from sphygmo_edge.dsp.resample import ResamplerQ31, least_delay_samples
from sphygmo_edge.errors import InputError
from sphygmo_edge.quality import QualityJudge
from sphygmo_edge.reading import Status

BANDS_HZ = {Signal.PPG: (0.5, 10.0), Signal.ECG: (0.5, 40.0)}


@dataclass(frozen=True)
class Trace:
    """One second of one channel: 125 samples after gain, and the beats confirmed in that second."""

    wave_q31: Samples
    beats: list[int]
    status: Status


@dataclass(frozen=True)
class Second:
    """`t_s` is the time of the newest sensor sample in it."""

    t_s: float
    traces: dict[Signal, Trace]
    cuff: Samples | None
    """Thousandths of a mmHg."""
    one_clock: bool = True
    """Whether the time between the ECG and the PPG means anything."""


class Intake:
    """Offset removal, mains notch and resampling: counts at the sensor's rate to Q31 at 125 Hz."""

    def __init__(self, channel: Channel, delay_samples: int, held_samples: int = 0) -> None:
        """`held_samples` delay it further, to wait for a channel that the sensor sends late."""
        self._offset = OffsetRemoverQ31(channel.inverted)
        notches = mains_notches(channel.rate_millihz / 1000)
        self._notch = BiquadsQ31(notches) if notches else None
        self._resampler = ResamplerQ31(channel.rate_millihz, delay_samples)
        self._spare_q31: Samples = np.zeros(held_samples, np.int32)
        self.hum_dominates = False
        """Whether, in the last second, the notch took out far more than it left."""

    @property
    def offset_counts(self) -> int:
        return self._offset.offset_counts or 0

    def second(self, counts: Samples) -> Samples:
        """Exactly 125 samples for the counts taken in one second."""
        wave_q31 = self._offset.process(counts)
        notched_q31 = wave_q31 if self._notch is None else self._notch.process(wave_q31)
        resampled_q31 = self._resampler.process(notched_q31)
        hum_q31 = cmsisdsp.arm_mean_q31(np.abs(wave_q31 - notched_q31))
        low_q31, high_q31 = extremes(resampled_q31)
        self.hum_dominates = 2 * hum_q31 > high_q31 - low_q31
        if len(resampled_q31) == RATE_HZ and not len(self._spare_q31):
            return resampled_q31
        wave_q31 = np.concatenate((self._spare_q31, resampled_q31))
        self._spare_q31 = wave_q31[RATE_HZ:]
        return wave_q31[:RATE_HZ]


class CuffLane:
    """Cuff pressure keeps its absolute value. A second that lost more than a fifth of its samples is `MISSING`."""

    def __init__(self, channel: Channel) -> None:
        self._intake = Intake(channel, least_delay_samples(channel.rate_millihz))

    def second(self, counts: Samples) -> Samples:
        pressure = (self._intake.second(counts) >> COUNT_SHIFT) + self._intake.offset_counts
        return pressure if 5 * np.count_nonzero(counts <= LEAD_OFF) <= len(counts) else np.full_like(pressure, MISSING)


class _Lane:
    """The steps of one PPG or ECG channel."""

    def __init__(self, channel: Channel, delay_samples: int, latest_ms: int) -> None:
        self._intake = Intake(channel, delay_samples, (latest_ms - channel.delay_ms) * RATE_HZ // 1000)
        self._band = BiquadsQ31(band_pass(*BANDS_HZ[channel.signal], RATE_HZ))
        self._gain = AutoGainQ31()
        self._detector = RPeakDetector() if channel.signal == Signal.ECG else PulseDetector(band_passed=True)
        self._judge = QualityJudge(channel.signal)

    def second(self, counts: Samples) -> Trace:
        band_q31 = self._band.process(self._intake.second(counts))
        beats = self._detector.process(band_q31)
        wave_q31 = self._gain.process(band_q31)
        return Trace(wave_q31, beats, self._judge.judge(counts, self._intake.hum_dominates, wave_q31, beats))


class SignalPath:
    """Collects counts until every channel has a whole second, then works on that second."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = {Signal(channel.signal): channel for channel in channels}
        if len(self._channels) != len(channels) or not channels:
            raise InputError("give at least one channel, and each signal only once")
        pulsatile = [channel for channel in channels if channel.signal in BANDS_HZ]
        self.delay_samples = max((least_delay_samples(c.rate_millihz) for c in pulsatile), default=0)
        latest_ms = max((channel.delay_ms for channel in pulsatile), default=0)
        self._one_clock = not any(channel.own_clock for channel in pulsatile)
        self._lanes = {Signal(c.signal): _Lane(c, self.delay_samples, latest_ms) for c in pulsatile}
        self._cuff = CuffLane(self._channels[Signal.CUFF]) if Signal.CUFF in self._channels else None
        self._waiting = {signal: np.zeros(0, np.int32) for signal in self._channels}
        self._done_s = 0

    def push(self, blocks: Mapping[Signal, Samples]) -> Iterator[Second]:
        for signal, counts in blocks.items():
            self._waiting[signal] = np.concatenate((self._waiting[signal], counts), dtype=np.int32)
        return iter(self._next_second, None)

    def _next_second(self) -> Second | None:
        start_ms, end_ms = self._done_s * 1000, (self._done_s + 1) * 1000
        counts, t_s = {}, 0.0
        for signal, channel in self._channels.items():
            end = channel.samples_before(end_ms)
            counts[signal] = self._waiting[signal][: (size := end - channel.samples_before(start_ms))]
            if len(counts[signal]) < size:
                return None
            t_s = max(t_s, (end - 1) * 1000 / channel.rate_millihz)
        for signal, taken in counts.items():
            self._waiting[signal] = self._waiting[signal][len(taken) :]
        self._done_s += 1
        traces = {signal: lane.second(counts[signal]) for signal, lane in self._lanes.items()}
        cuff = self._cuff.second(counts[Signal.CUFF]) if self._cuff else None
        return Second(min(round(t_s, 3), (end_ms - 1) / 1000), traces, cuff, self._one_clock)
