"""How fast a live stream really runs, judged by when its samples arrive.

Bytes can reach us late, but never early. So of all the arrivals in a stretch of time, only the most punctual one
is used. That makes the measurement hold on a busy computer, where most arrivals are late.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

REPLAY_SPEED = 2.5
"""No firmware is this much faster than its sensor file says. Such a stream is a recording that is being played."""
UNEVEN = "samples arrive at an uneven rate: does another program read the port?"
_STRETCHES = 8
_STEADY_S = 0.02
_WATCHED_S, _TOLERANCE = 7, 0.05
_FIRST_LOOK_S, _FIRST_TOLERANCE = 4, 0.2
"""A gross error shows sooner than a small one."""
_REPLAY_LEAD_S = 20


def too_slow(ratio: float) -> str:
    return f"only {ratio:.0%} of the samples arrive: does another program read the port, or is the rate wrong?"


@dataclass(frozen=True)
class Speed:
    ratio: float
    """Seconds of signal for each second of the clock. It is 1 if the stream runs at the rate that it is taken for."""
    steady: bool


def measure_speed(arrivals: Sequence[tuple[float, float]]) -> Speed | None:
    """Each arrival is the clock's time and the seconds of signal so far. `None` if there are too few to tell."""
    if len(arrivals) < 4 or (span_s := arrivals[-1][0] - arrivals[0][0]) <= 0:
        return None
    ratio = (arrivals[-1][1] - arrivals[0][1]) / span_s
    stretches: dict[int, list[tuple[float, float]]] = {}
    for arrival in arrivals:
        stretches.setdefault(int((arrival[0] - arrivals[0][0]) / span_s * _STRETCHES * 0.999), []).append(arrival)
    if len(stretches) < 4:
        return None
    for _ in range(3):  # which arrival is the most punctual depends on the speed, so the two are found in turn
        punctual = [max((signal_s - ratio * at_s, at_s, signal_s) for at_s, signal_s in s) for s in stretches.values()]
        ratio = _median((b[2] - a[2]) / (b[1] - a[1]) for a, b in combinations(punctual, 2))
    leads_s = [signal_s - ratio * at_s for _, at_s, signal_s in punctual]
    errors_s = sorted(abs(lead_s - _median(leads_s)) for lead_s in leads_s)
    return Speed(ratio, errors_s[-2] <= _STEADY_S * ratio)


@dataclass
class _Second:
    start_s: float
    lag_s: float
    """How far the signal was behind the clock, at this second's most punctual arrival."""
    arrivals: int = 1


class PaceWatch:
    """Notices when a running stream no longer keeps pace with the clock.

    A `numbered` stream, like the hub's, shows its own losses, and a player may wait for our answer before it sends
    more. So only a steady error counts against it.
    """

    def __init__(self, numbered: bool) -> None:
        self._numbered = numbered
        self._seconds: deque[_Second] = deque(maxlen=_WATCHED_S + 1)
        self._first: tuple[float, float] | None = None
        self._is_replay = False
        self.problem = ""

    def interrupt(self) -> None:
        """There was a silence, which says nothing about the rate."""
        self._seconds.clear()
        self._first = None

    def add(self, now_s: float, signal_s: float) -> None:
        """By `now_s` on the clock, `signal_s` seconds of signal have arrived, and no more are waiting."""
        self._first = first_s, first_signal_s = self._first or (now_s, signal_s)
        self._is_replay |= signal_s - first_signal_s > REPLAY_SPEED * (now_s - first_s) + _REPLAY_LEAD_S
        if self._is_replay:
            self.problem = ""
        elif self._seconds and now_s - (last := self._seconds[-1]).start_s < 1:
            last.lag_s, last.arrivals = min(last.lag_s, now_s - signal_s), last.arrivals + 1
        else:
            if len(self._seconds) >= _FIRST_LOOK_S:
                self._judge()
            self._seconds.append(_Second(now_s, now_s - signal_s))

    def _judge(self) -> None:
        steps = [(b.lag_s - a.lag_s, b.start_s - a.start_s) for a, b in pairwise(self._seconds)]
        speeds = [1 - lag_s / length_s for lag_s, length_s in steps]
        usual = _median(speeds)
        scatter = _median(abs(speed - usual) for speed in speeds)
        # One stall, or one burst that makes up for a stall, is not a rate. So the worst stall is left out,
        # and a stream counts as too fast only if it is steadily so.
        without_stall = sorted(steps)[:-1]
        fastest = 1 - sum(lag_s for lag_s, _ in without_stall) / sum(length_s for _, length_s in without_stall)
        steady = sorted(abs(speed - usual) for speed in speeds)[-2] <= (0.02 if self._numbered else 0.05) * usual
        tolerance = _TOLERANCE if len(self._seconds) >= _WATCHED_S else _FIRST_TOLERANCE
        if self.problem:  # a stream that has been refused must be well inside the limit before it is trusted again
            tolerance = _TOLERANCE / 2
        if steady and 1 + tolerance < usual < (1.5 if self._numbered else REPLAY_SPEED):
            self.problem = f"samples arrive at {usual:.0%} of their expected rate: check the rate, and start again"
        elif fastest < 1 - tolerance and (steady or not self._numbered):
            self.problem = too_slow(fastest)
        elif scatter > tolerance and usual < 1.2 and not self._numbered and min(s.arrivals for s in self._seconds) > 3:
            self.problem = UNEVEN
        elif abs(usual - 1) <= tolerance or usual >= REPLAY_SPEED:
            self.problem = ""


def _median(values: Iterable[float]) -> float:
    """Importing the standard library's, or NumPy's, would cost the device most of a megabyte."""
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
