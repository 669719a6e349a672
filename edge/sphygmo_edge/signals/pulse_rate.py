"""The pulse's rate and rhythm, from beat times."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.path import Trace

_WINDOW = 8 * RATE_HZ
_LONGEST_INTERVAL = 3 * RATE_HZ
_RHYTHM_BEATS = 24
_UNEVEN_PERCENT, _IRREGULAR_PERCENT = 10, 35
"""A rhythm is irregular when over 35 % of its intervals differ from the one before by more than 10 %."""
_MIN_STEADY_BEATS, _SHORTEST_STEADY = 6, RATE_HZ // 2
_COUNTABLE = (Status.OK, Status.WARMING_UP, Status.POOR_SIGNAL)


@dataclass(frozen=True)
class Pulse:
    rate_bpm: float
    irregular: bool | None


class _ChannelPulse:
    def __init__(self) -> None:
        self._intervals: deque[int] = deque()
        self._uneven: deque[bool] = deque(maxlen=_RHYTHM_BEATS)
        self._last_beat: int | None = None
        self._quiet_s = 0

    def process(self, trace: Trace) -> Pulse | None:
        self._quiet_s = 0 if trace.beats else self._quiet_s + 1
        if trace.status not in _COUNTABLE or self._quiet_s > 2:
            self._intervals.clear()
        if trace.status != Status.OK:
            self._uneven.clear()
        for beat in trace.beats:
            if self._last_beat is not None and 0 < (interval := beat - self._last_beat) <= _LONGEST_INTERVAL:
                if self._intervals:
                    self._uneven.append(100 * abs(interval - self._intervals[-1]) > _UNEVEN_PERCENT * interval)
                self._intervals.append(interval)
            self._last_beat = beat
        while sum(self._intervals) > _WINDOW:
            self._intervals.popleft()
        return self._read(trace.status) if len(self._intervals) >= 2 else None

    def _read(self, status: Status) -> Pulse | None:
        """The mean rate over 8 s, leaving out intervals that a missed or false beat made.

        A signal too poor for a pressure still gives a pulse if its beats are steady, which noise's are not.
        """
        usual = sorted(self._intervals)[len(self._intervals) // 2]
        kept = [interval for interval in self._intervals if 100 * abs(interval - usual) <= 15 * usual]
        steady = 10 * sum(kept) >= 7 * sum(self._intervals)
        irregular: bool | None
        if status == Status.OK:
            kept = kept if steady else [i for i in self._intervals if 5 * usual < 10 * i < 18 * usual]
            irregular = 100 * sum(self._uneven) > _IRREGULAR_PERCENT * max(len(self._uneven), _RHYTHM_BEATS // 2)
            if not irregular and len(self._uneven) < _RHYTHM_BEATS // 2:
                irregular = None
        elif status == Status.POOR_SIGNAL and steady and len(kept) >= _MIN_STEADY_BEATS and usual >= _SHORTEST_STEADY:
            irregular = None
        else:
            return None
        return Pulse(round(60 * RATE_HZ * len(kept) / sum(kept), 1), irregular)


class PulseMeter:
    """Prefers the ECG, since not every heartbeat makes a pulse.

    An ECG that counts half as many beats again as the PPG is taking T waves for beats, and is passed over
    until the two agree.
    """

    def __init__(self) -> None:
        self._channels = {Signal.ECG: _ChannelPulse(), Signal.PPG: _ChannelPulse()}
        self._ecg_doubles = False

    def process(self, traces: Mapping[Signal, Trace], ppg_squeezed: bool) -> Pulse | None:
        ecg, ppg = (meter.process(traces[s]) if s in traces else None for s, meter in self._channels.items())
        ppg = None if ppg_squeezed else ppg
        if ecg is not None and ppg is not None:
            self._ecg_doubles = ecg.rate_bpm > 1.5 * ppg.rate_bpm
        return ppg if ecg is None or self._ecg_doubles else ecg
