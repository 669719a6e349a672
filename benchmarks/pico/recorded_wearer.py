"""A recorded person in the tests' modelled world, and the measures of how faithfully the hub passed them on."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import LEAD_OFF, Signal
from sphygmo_train.data.records import load_record
from sphygmo_train.models.cuff.arm import Arm

_TAGS = 16
"""The lowest bits of each sample count the samples, which shows any that were dropped or repeated."""
_MATCHED = 12


class RecordedWearer:
    """Takes the place of the made-up pulse in `world`. The cuff is on the other arm."""

    def __init__(self, path: Path, world: Any) -> None:
        record = load_record(path)
        record.require((Signal.PPG, Signal.ECG), "the emulated hub")
        line = record.require_arterial("the emulated cuff")
        self._world, self._rng = world, np.random.default_rng(0)
        self._waves = {"arterial": (line.rate_hz, np.nan_to_num(line.pressure_mmhg))}
        for channel in record.channels:
            counts = record.counts[channel.signal].astype(float)
            counts[counts <= LEAD_OFF] = np.median(counts)
            self._waves[channel.signal] = channel.rate_hz, (counts - counts.mean()) / np.ptp(counts)
        self.made: dict[Signal, list[tuple[float, int]]] = {Signal.PPG: [], Signal.ECG: []}
        """The time and the value of each sample that the chips have made."""
        world.ppg_counts, world.adc_counts, world.cuff_mmhg = self._ppg_counts, self._adc_counts, self._cuff_mmhg

    def pressure_mmhg(self, from_s: float, to_s: float) -> tuple[float, float]:
        """The arterial line's systolic and diastolic pressure, as the means of its extremes in each 2 s."""
        parts = np.reshape(
            [self._at("arterial", from_s + i / 100) for i in range(int(to_s - from_s) // 2 * 200)], (-1, 200)
        )
        return float(parts.max(axis=1).mean()), float(parts.min(axis=1).mean())

    def sources(self, signal: Signal, counts: NDArray[np.int32]) -> NDArray[np.int64]:
        """For each sample that reached the host, its place in `made`. An invalid one counts as a repeat."""
        counts = counts[np.maximum.accumulate(np.where(counts > LEAD_OFF, np.arange(len(counts)), 0))]
        counts = counts >> 4 if signal == Signal.ECG else counts  # MicroPython widens the ADC's 12 bits to 16.
        places = np.cumsum(np.diff(counts, prepend=counts[0]) % _TAGS)
        made = np.array([value for _, value in self.made[signal]])
        for first in np.flatnonzero(made[: len(made) - places[-1]] == counts[0]):
            if (made[first + places[:_MATCHED]] == counts[:_MATCHED]).all():
                return np.asarray(first + places)
        raise ValueError(f"the {signal.upper()} that reached the host is not the one that was played")

    def times_s(self, signal: Signal, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        """When each sample that reached the host was really taken."""
        return np.array([t_s for t_s, _ in self.made[signal]])[self.sources(signal, counts)]

    def _at(self, name: str, t_s: float) -> float:
        rate_hz, wave = self._waves[name]
        before, share = divmod(t_s * rate_hz % (len(wave) - 1), 1)
        return float(wave[int(before)] * (1 - share) + wave[int(before) + 1] * share)

    def _tagged(self, signal: Signal, t_s: float, value: float) -> int:
        made = self.made[signal]
        made.append((t_s, int(value) // _TAGS * _TAGS + len(made) % _TAGS))
        return made[-1][1]

    def _ppg_counts(self, t_s: float) -> int:
        return self._tagged(Signal.PPG, t_s, 100_000 - 6000 * self._at(Signal.PPG, t_s))

    def _adc_counts(self) -> int:
        t_s = self._world.t_us / 1e6
        return self._tagged(Signal.ECG, t_s, 2048 + 2000 * self._at(Signal.ECG, t_s))

    def _cuff_mmhg(self) -> float:
        air_mmhg, arterial_mmhg = self._world.air_mmhg, self._at("arterial", self._world.t_us / 1e6)
        return float(Arm().cuff_mmhg(np.array([air_mmhg]), np.array([arterial_mmhg]))[0] + self._rng.normal(0, 0.02))
