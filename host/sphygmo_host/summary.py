"""What is kept of a run of readings while they stream past: enough to explain it, and to draw its trend."""

from array import array
from collections import Counter
from pathlib import Path
from statistics import median

import numpy as np

from sphygmo_edge.console.view import STATUS_WORDS
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.reading import Reading, Status

_NEEDED_S = 6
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
    def __init__(self, name: str, plotted: bool) -> None:
        self._name = name
        self._statuses: Counter[Status] = Counter()
        self._pulses_bpm: Counter[float] = Counter()
        self._trend = array("f") if plotted else None
        self.last_t_s = 0.0

    def add(self, reading: Reading) -> None:
        self._statuses[reading.status] += 1
        self.last_t_s = reading.t_s
        if reading.pulse_bpm is not None:
            self._pulses_bpm[reading.pulse_bpm] += 1
        if self._trend is not None:
            self._trend.extend(np.nan if (value := getattr(reading, name)) is None else value for name in _PLOTTED)

    def verdict(self) -> str:
        """Raises if not even a pulse was found."""
        seconds = self._statuses.total()
        if not self._pulses_bpm:
            if seconds < _NEEDED_S:
                raise InputError(f"{self._name} is too short: {seconds} s, and a pulse needs about {_NEEDED_S}")
            statuses = [status for status, _ in self._statuses.most_common() if status != Status.WARMING_UP]
            raise Refusal(
                f"no pulse was found in {self._name}; the signal is mostly: "
                f"{STATUS_WORDS[(statuses or [Status.POOR_SIGNAL])[0]]}"
            )
        measured, pulse_bpm = self._statuses[Status.OK], median(self._pulses_bpm.elements())
        hint = "; for a pressure, give --calibration" if self._statuses[Status.UNCALIBRATED] and not measured else ""
        return f"{self._name}: {seconds} s, {measured} with a pressure, median pulse {pulse_bpm:.0f}{hint}"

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
