"""What is kept of a run of readings while they stream past: enough to explain it, and to draw its trend."""

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np

from sphygmo_edge.calibration.pairing import WAIT_S
from sphygmo_edge.console.view import STATUS_WORDS
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.pipeline import SecondResult
from sphygmo_edge.reading import Status

_NEEDED_S = 6
_USUAL_BPM = (42, 140)
_PLOTTED = (
    "t_s",
    "pulse_bpm",
    "sbp_mmhg",
    "dbp_mmhg",
    "sbp_low_mmhg",
    "sbp_high_mmhg",
    "dbp_low_mmhg",
    "dbp_high_mmhg",
)


class Summary:
    def __init__(self, name: str, calibrations: Sequence[Calibration], rate_hz: float | None, plotted: bool) -> None:
        """`calibrations` and `rate_hz` are those that the user gave."""
        self._name, self._calibrations, self._rate_hz = name, calibrations, rate_hz
        self._cuff_problem: str | None = None
        self._cuff_is_waiting = False
        self._statuses: Counter[Status] = Counter()
        self._refusals: Counter[str] = Counter()
        self._example_s: dict[str, float] = {}
        """The last second that each check refused."""
        self._first_cuff_s = min((cuff.t_s for cuff in calibrations if cuff.t_s >= -WAIT_S), default=0.0)
        self._before_cuff: Counter[Status] = Counter()
        self._pulses_bpm: Counter[float] = Counter()
        self._trend = array("f") if plotted else None
        self._last_t_s = 0.0

    def add(self, result: SecondResult) -> None:
        reading, self._cuff_problem, self._cuff_is_waiting = result.reading, result.cuff_problem, result.cuff_is_waiting
        self._statuses[reading.status] += 1
        if reading.t_s < self._first_cuff_s:
            self._before_cuff[reading.status] += 1
        if reading.refused_by:
            self._refusals[reading.refused_by] += 1
            self._example_s[reading.refused_by] = reading.t_s
        self._last_t_s = reading.t_s
        if reading.pulse_bpm is not None:
            self._pulses_bpm[reading.pulse_bpm] += 1
        if self._trend is not None:
            self._trend.extend(np.nan if (value := getattr(reading, name)) is None else value for name in _PLOTTED)

    def warnings(self) -> list[str]:
        """What the user should know of the calibrations and of the rate."""
        notes = []
        if early := [cuff.t_s for cuff in self._calibrations if cuff.t_s < -WAIT_S]:
            ago = f"{-max(early) / 3600:.1f} hours" if max(early) < -7200 else f"{-max(early) / 60:.0f} minutes"
            notes.append(
                f"warning: {len(early)} of the calibrations lie {ago} or more before the start, and are not used"
            )
        if late := sum(cuff.t_s > self._last_t_s + 1 for cuff in self._calibrations):
            notes.append(f"warning: {late} of the calibrations lie after the end, at {self._last_t_s:.0f} s")
        if self._statuses[Status.OK] and self._cuff_problem:
            notes.append(f"warning: at the end, {self._cuff_problem}")
        if self._rate_hz and self._pulses_bpm and not _USUAL_BPM[0] <= (bpm := self._median_bpm()) <= _USUAL_BPM[1]:
            notes.append(
                f"warning: a pulse of {bpm:.0f} is unusual; check that --rate {self._rate_hz:g} is the true rate"
            )
        return notes

    def _refusal_counts(self) -> str:
        """How many seconds each check refused, and where to look at the commonest."""
        if not (counts := self._refusals.most_common()):
            return ""
        listed = ", ".join(f"{name} {count} s" for name, count in counts)
        return f". Refused by {listed}; see `sphygmo explain --at {math.ceil(self._example_s[counts[0][0]])}`"

    def verdict(self) -> str:
        """One line that sums the file up. Raises if not even a pulse was found."""
        seconds = self._statuses.total()
        statuses = [status for status, _ in self._statuses.most_common() if status != Status.WARMING_UP]
        usual = (statuses or [Status.POOR_SIGNAL])[0]
        if not self._pulses_bpm and seconds < _NEEDED_S:
            raise InputError(f"{self._name} is too short: {seconds} s, and a pulse needs about {_NEEDED_S}")
        measured, refusals = self._statuses[Status.OK], self._refusal_counts()
        if usual == Status.IMPLAUSIBLE_PULSE and not measured:
            advice = "check its rate, or give --rate"
            raise Refusal(f"the pulse in {self._name} is faster or slower than a heart's; {advice}{refusals}")
        if not self._pulses_bpm:
            raise Refusal(f"no pulse was found in {self._name}; the signal is mostly: {STATUS_WORDS[usual]}{refusals}")
        said = f"{self._name}: {seconds} s, {measured} with a pressure, median pulse {self._median_bpm():.0f}"
        return (said if measured else f"{said}; {self._why_no_pressure(usual)}") + refusals

    def _median_bpm(self) -> float:
        return median(self._pulses_bpm.elements())

    def _why_no_pressure(self, usual: Status) -> str:
        if self._cuff_problem:
            return self._cuff_problem
        if self._cuff_is_waiting:
            return (
                f"the calibration found too few good pulses before the end; the signal is mostly: {STATUS_WORDS[usual]}"
            )
        if not self._statuses[Status.UNCALIBRATED]:
            return f"the signal is mostly: {STATUS_WORDS[usual]}"
        if any(-WAIT_S <= cuff.t_s <= self._last_t_s for cuff in self._calibrations):
            since = (self._statuses - self._before_cuff).most_common(1)[0][0]
            return f"after the calibration at {self._first_cuff_s:.0f} s, the signal is mostly: {STATUS_WORDS[since]}"
        return "no calibration lies within it" if self._calibrations else "for a pressure, give --calibration"

    def plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        from sphygmo_train.figures import save_figure

        t_s, pulse_bpm, *mmhg = np.array(self._trend or ()).reshape(-1, len(_PLOTTED)).T
        figure = Figure(figsize=(10, 5), layout="constrained")
        figure.suptitle(self._name, parse_math=False)
        pressures, pulses = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        for label, middle, low, high in (("SBP", mmhg[0], *mmhg[2:4]), ("DBP", mmhg[1], *mmhg[4:])):
            pressures.plot(t_s / 60, middle, label=label)
            pressures.fill_between(t_s / 60, low, high, alpha=0.15, linewidth=0)
        pressures.set(ylabel="mmHg, with any 90 % interval")
        pressures.legend()
        pulses.plot(t_s / 60, pulse_bpm, color="k", linewidth=1)
        pulses.set(xlabel="min", ylabel="pulse")
        save_figure(figure, path)
