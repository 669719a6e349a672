"""Lays the chips' samples on one timeline, at rates that are measured and not taken from the data sheets."""

from collections.abc import Sequence

import numpy as np

from sphygmo_boards.firmware.fifo_chips import FifoChip
from sphygmo_edge.channels import ACC_SIGNALS, MAX_RATE_HZ, MIN_RATE_HZ, Channel, Signal
from sphygmo_edge.sensors.i2c.reader import Drained
from sphygmo_edge.sensors.stream import Blocks, Timeline

MEASURE_S = 3.0
"""The rates are measured over this long without a loss. Those seconds' samples are kept."""
_PATIENCE_S = 10.0
"""After this long, the user is told why there are no rates yet, and an accelerometer is no longer waited for."""
_SLIP_MS = 100
"""An accelerometer that is further than this from the optical chip's time drops or repeats a sample."""


class I2cTimeline(Timeline):
    """The optical chip's clock is the timeline's."""

    has_checksum = True  # I2C has none, but each byte is acknowledged, so the PPG needs no filter for spikes.

    def __init__(self, chips: Sequence[FifoChip]) -> None:
        """The optical chip comes first."""
        super().__init__()
        self._optical = chips[0]
        self._runs: dict[FifoChip, list[Drained]] = {chip: [] for chip in chips}
        """Until the rates are known, what each chip has given since its last loss."""
        self._rates_hz: dict[FifoChip, float] = {}
        self._owed = dict.fromkeys(chips, 0.0)
        """The fraction of a sample that each chip's losses have left over."""
        self._first_s: float | None = None

    def take(self, drained: Drained) -> Blocks:
        if drained.light is not None:
            self.lights.append(drained.light)
        if drained.chip is self._optical and (drained.silent or drained.samples):
            self.problem = f"the {drained.chip.name} does not answer: check its wires" if drained.silent else ""
        if self.channels is not None:
            yield from self._place(drained)
            return
        self._first_s = drained.at_s if self._first_s is None else self._first_s
        run = self._runs[drained.chip]
        run[:] = [older for older in (*run, drained) if drained.samples and drained.at_s - older.at_s < _PATIENCE_S]
        rates_hz = {chip: measure_rate_hz(run) for chip, run in self._runs.items()}
        overdue = drained.at_s - self._first_s > _PATIENCE_S
        if rates_hz[self._optical] and (overdue or all(rates_hz.values())):
            yield from self._start({chip: rate_hz or chip.rate_hz for chip, rate_hz in rates_hz.items()})
        elif overdue and not self.problem:
            self.problem = f"the {self._optical.name} keeps losing samples: is this computer too busy, or a wire loose?"

    def _start(self, rates_hz: dict[FifoChip, float]) -> Blocks:
        self._rates_hz = rates_hz
        self.note = "found " + " and ".join(f"a {chip.name} at {rate_hz:.1f} Hz" for chip, rate_hz in rates_hz.items())
        self._begin(
            [
                Channel(Signal(signal), rate_hz, inverted=signal == Signal.PPG)
                for chip, rate_hz in rates_hz.items()
                for signal in chip.signals
            ]
        )
        start_s = max(run[0].at_s for run in self._runs.values() if run)
        kept = [drained for run in self._runs.values() for drained in run[1:] if drained.at_s > start_s]
        self._runs = {}
        for drained in sorted(kept, key=lambda drained: drained.at_s):
            yield from self._place(drained)

    def _place(self, drained: Drained) -> Blocks:
        chip, samples = drained.chip, list(drained.samples)
        signals = [Signal(name) for name in chip.signals]
        lost, self._owed[chip] = divmod(self._owed[chip] + drained.lost_s * self._rates_hz[chip], 1)
        if signals[0] in ACC_SIGNALS:
            # The two chips' clocks drift apart, so the optical chip's count says how many samples are due.
            due = self.given[Signal.PPG] * self._rates_hz[chip] / self._rates_hz[self._optical] - self.given[signals[0]]
            slip = _SLIP_MS * self._rates_hz[chip] / 1000
            if not samples:
                lost = max(due, 0) // 1
            elif len(samples) > due + slip:
                samples.pop()
            elif len(samples) < due - slip:
                samples.append(samples[-1])
        for signal in signals:
            yield from self._lose(signal, int(lost))
        for signal, counts in zip(signals, np.array(samples, np.int32).T, strict=False):
            yield from self._give(signal, counts)


def measure_rate_hz(run: Sequence[Drained]) -> float | None:
    """Return the slope of the count of samples against time, or `None` if the run is too short or the rate absurd."""
    if not run or run[-1].at_s - run[0].at_s < MEASURE_S:
        return None
    t_s = np.array([drained.at_s for drained in run])
    t_s -= t_s.mean()
    rate_hz = round(float(t_s @ np.cumsum([len(drained.samples) for drained in run]) / (t_s @ t_s)), 2)
    return rate_hz if MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ else None
