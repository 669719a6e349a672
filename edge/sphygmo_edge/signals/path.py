"""The one path from sensor counts to clean seconds of signal. Training and the device both use it.

The PPG and the ECG each go through a lane: front end, band-pass, beat detector, gain, quality gate and beat counter.
The accelerometer goes through the activity meter. The movement gate then joins what they say of each second,
and the contact check has the last word on the PPG.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sphygmo_edge.channels import ACC_SIGNALS, RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.dsp.design import band_pass
from sphygmo_edge.dsp.filters import BiquadsQ31
from sphygmo_edge.dsp.gain import AutoGainQ31
from sphygmo_edge.dsp.resample import least_delay_samples
from sphygmo_edge.errors import InputError
from sphygmo_edge.signals.activity import Activity, ActivityMeter
from sphygmo_edge.signals.beats import PulseDetector, RPeakDetector
from sphygmo_edge.signals.contact import ContactCheck
from sphygmo_edge.signals.front_end import Batch, CuffLane, FrontEnd
from sphygmo_edge.signals.gate import QualityGate
from sphygmo_edge.signals.movement import MovementGate
from sphygmo_edge.signals.pulse_rate import BeatCounter
from sphygmo_edge.signals.trace import PPG
from sphygmo_edge.signals.trace import Trace as Trace

BANDS_HZ = {Signal.PPG: (0.5, 10.0), Signal.ECG: (0.5, 40.0)}
_MAX_BATCH_S = 120
"""The arrays of a longer batch outgrow a processor's cache."""
_UNKNOWN_ACTIVITY = Activity()


@dataclass(slots=True)
class Second:
    """All that the signal path knows of one second."""

    t_s: float
    """The time of the newest sensor sample in it."""
    traces: dict[Signal, Trace]
    """One for the PPG and one for the ECG, as far as the sensor has them."""
    cuff: Samples | None
    """125 samples of cuff pressure, in thousandths of a mmHg."""
    one_clock: bool = True
    """Whether the ECG and the PPG share a clock, without which the time between them means nothing."""
    activity: Activity = _UNKNOWN_ACTIVITY


class _Lane:
    """The steps of one PPG or ECG channel."""

    def __init__(self, channel: Channel, delay_samples: int, latest_ms: int) -> None:
        self._front_end = FrontEnd(channel, delay_samples, (latest_ms - channel.delay_ms) * RATE_HZ // 1000)
        self._band = BiquadsQ31(band_pass(*BANDS_HZ[channel.signal], RATE_HZ))
        self._gain = AutoGainQ31()
        self._detector = RPeakDetector() if channel.signal == Signal.ECG else PulseDetector(band_passed=True)
        self._gate = QualityGate(channel)
        self._counter = BeatCounter()

    def seconds(self, counts: Batch, activities: list[Activity]) -> list[Trace]:
        unfiltered_q31, hums = self._front_end.seconds(counts)
        band_q31 = self._band.process(unfiltered_q31.ravel()).reshape(-1, RATE_HZ)
        beats = self._detector.process(band_q31)
        wave_q31 = self._gain.process(band_q31)
        traces = self._gate.judge(counts, hums, unfiltered_q31, wave_q31, beats, activities)
        for trace, activity, swing_q31 in zip(traces, activities, self._gain.newest_swings_q31, strict=True):
            trace.swing_q31 = swing_q31
            self._counter.count(trace, activity.quiet)
        return traces


class SignalPath:
    """Collects counts until every channel has a whole second, and gives a `Second` for each.

    Seconds that wait together are worked on together, which is faster and gives the same bits.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = {Signal(channel.signal): channel for channel in channels}
        if len(self._channels) != len(channels) or not channels:
            raise InputError("give at least one channel, and each signal only once")
        axes = [channel for channel in channels if channel.signal in ACC_SIGNALS]
        if axes and (len(axes) != len(ACC_SIGNALS) or len({axis.rate_millihz for axis in axes}) != 1):
            raise InputError("an accelerometer needs all of ACC_X, ACC_Y and ACC_Z, at one rate")
        pulsatile = [channel for channel in channels if channel.signal in BANDS_HZ]
        self.delay_samples = max((least_delay_samples(c.rate_millihz) for c in pulsatile), default=0)
        """By how many samples the resampler delays the PPG and the ECG."""
        latest_ms = max((channel.delay_ms for channel in pulsatile), default=0)
        self._one_clock = not any(channel.own_clock for channel in pulsatile)
        self._lanes = {Signal(c.signal): _Lane(c, self.delay_samples, latest_ms) for c in pulsatile}
        self._cuff = CuffLane(self._channels[Signal.CUFF]) if Signal.CUFF in self._channels else None
        self._activity = ActivityMeter() if axes else None
        self._movement = MovementGate()
        self._contact = ContactCheck(PPG in self._channels and self._channels[PPG].inverted)
        self._waiting = {signal: np.zeros(0, np.int32) for signal in self._channels}
        self._taken = dict.fromkeys(self._channels, 0)
        self._rates_millihz = {channel.rate_millihz for channel in channels}
        self._done_s = 0

    def push(self, blocks: Mapping[Signal, Samples]) -> Iterator[Second]:
        """Take the next counts of any of the channels. The work is done as the result is iterated."""
        return chain.from_iterable(self.push_batches(blocks))

    def push_batches(self, blocks: Mapping[Signal, Samples]) -> Iterator[list[Second]]:
        """As `push`, but gives the seconds in the groups in which they were worked on."""
        for signal, counts in blocks.items():
            self._waiting[signal] = np.concatenate((self._waiting[signal], counts), dtype=np.int32)
            self._taken[signal] += len(counts)
        return iter(self._next_batch, [])

    def _next_batch(self) -> list[Second]:
        start_s, end_s = self._done_s, self._done_s + _MAX_BATCH_S
        for signal, channel in self._channels.items():
            end_s = min(end_s, self._taken[signal] * 1000 // channel.rate_millihz)
            if end_s == start_s:
                return []
        batches = {}
        for signal, channel in self._channels.items():
            batches[signal] = Batch.of(channel, self._waiting[signal], start_s, end_s)
            self._waiting[signal] = self._waiting[signal][len(batches[signal].values) :]
        self._done_s = end_s
        return self._seconds(batches, start_s, end_s)

    def _seconds(self, batches: Mapping[Signal, Batch], start_s: int, end_s: int) -> list[Second]:
        activities, acceleration = [_UNKNOWN_ACTIVITY] * (end_s - start_s), None
        if self._activity:
            activities, acceleration = self._activity.seconds([batches[signal] for signal in ACC_SIGNALS])
        traces: list[dict[Signal, Trace]] = [{} for _ in activities]
        for signal, lane in self._lanes.items():
            for of_second, trace in zip(traces, lane.seconds(batches[signal], activities), strict=True):
                of_second[signal] = trace
        cuff = self._cuff.seconds(batches[Signal.CUFF]) if self._cuff else None
        seconds = []
        for i, activity in enumerate(activities):
            self._movement.revise(traces[i], activity, None if acceleration is None else acceleration[i])
            if PPG in traces[i]:
                self._contact.revise(traces[i][PPG])
            t_s = self._newest_s(start_s + i + 1)
            seconds.append(Second(t_s, traces[i], None if cuff is None else cuff[i], self._one_clock, activity))
        return seconds

    def _newest_s(self, end_s: int) -> float:
        """The time of the last sample before `end_s`, to the millisecond."""
        t_s = 0.0
        for rate_millihz in self._rates_millihz:
            t_s = max(t_s, (end_s * rate_millihz - 1) // 1000 * 1000 / rate_millihz)
        return min(round(t_s, 3), (1000 * end_s - 1) / 1000)
