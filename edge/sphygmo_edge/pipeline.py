"""Samples in, readings out. No I/O and no clock: time is counted in samples."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sphygmo_edge.bundle import Bundle
from sphygmo_edge.calibration import Calibration, is_plausible
from sphygmo_edge.channels import RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.cuff.methods import method_of
from sphygmo_edge.cuff.result import CuffResult
from sphygmo_edge.cuff.watch import CuffWatch
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimator import Observation, Pairing, Pressure
from sphygmo_edge.kinds import start_estimator
from sphygmo_edge.pairing import CalibrationBook
from sphygmo_edge.pulse import PulseMeter
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.signal_path import Second, SignalPath

DEFAULT_EXPIRY_H = 12
DOUBT_MARGIN_MMHG = 28.0
"""A systolic interval wider than plus or minus this asks for the cuff."""
_DOUBT_MOVE_MMHG = 25
"""For a model without an interval, so does a move of this size from the calibration."""
_FIRST_BEATS_S = 5
"""How long good signal may go without an estimate and still count as warming up."""
_NEEDS_CALIBRATION = (Status.UNCALIBRATED, Status.CALIBRATION_EXPIRED, Status.OUT_OF_RANGE)


@dataclass(frozen=True, kw_only=True)
class Options:
    expiry_s: float = DEFAULT_EXPIRY_H * 3600
    cuff_bundle: Bundle | None = None
    """Without one, sweeps are read by maximum amplitude."""
    cuff_on_ppg_arm: bool = True
    absolute: bool = False
    """Report the model's own pressure when there is no calibration. For scoring only: it is far off."""


class Pipeline:
    def __init__(
        self,
        channels: Sequence[Channel],
        bundle: Bundle,
        calibrations: Iterable[Calibration] = (),
        options: Options | None = None,
        pairings: Iterable[Pairing] = (),
    ) -> None:
        self._options = options or Options()
        self._signals = {channel.signal for channel in channels}
        self._use(bundle)
        self._origin_s = 0
        """The seconds that had passed when the estimator started."""
        self._pressure: Pressure | None = None
        self._path = SignalPath(channels)
        self._meter = PulseMeter()
        self._cuff = CuffWatch(method_of(self._options.cuff_bundle))
        self._good_s = 0
        self.book = CalibrationBook(calibrations, pairings, self._options.expiry_s)
        self.second: Second | None = None
        """The one that the last reading was of."""

    @property
    def pressure_waveform_q31(self) -> Samples | None:
        return self._estimator.waveform_q31

    def switch(self, bundle: Bundle) -> None:
        """Go on with another model. It starts from the last pressure, which counts as no newer than the calibration."""
        self._use(bundle)
        carried = self.book.pairings[-1].calibration if self.book.pairings else None
        if carried is not None and self._pressure is not None:
            carried = Calibration(carried.t_s, self._pressure.sbp_mmhg, self._pressure.dbp_mmhg)
        self._origin_s, self._good_s = math.ceil(self.second.t_s) if self.second else 0, 0
        self.book.hand_over(carried, self._origin_s)

    def _use(self, bundle: Bundle) -> None:
        for signal in bundle.manifest.signals:
            if signal not in self._signals:
                raise InputError(f"model {bundle.manifest.name} needs the {signal.upper()}, which is not there")
        self._estimator = start_estimator(bundle)
        self._model, self._needed = bundle.manifest.name, bundle.manifest.signals

    def push(self, blocks: Mapping[Signal, Samples]) -> Iterator[Reading]:
        return map(self._read, self._path.push(blocks))

    def _read(self, second: Second) -> Reading:
        self.second, t_s = second, second.t_s
        cuff = self._watch_cuff(second)
        squeezed = self._cuff.disturbs_arm and self._options.cuff_on_ppg_arm
        pulse = self._meter.process(second.traces, squeezed)
        status = Status.CUFF_SWEEP if squeezed and Signal.PPG in self._needed else self._signal_status(second)
        self._good_s = self._good_s + 1 if status == Status.OK else 0
        self.book.advance(self._observe(second, status == Status.OK), t_s, self._estimator.summarize)
        pressure = None
        if status == Status.OK:
            status, pressure = self._estimate(t_s)
        pairings, self._pressure = self.book.pairings, pressure or self._pressure
        return Reading(
            t_s=t_s,
            **_pressure_fields(pressure),
            pulse_bpm=pulse.rate_bpm if pulse else None,
            irregular=pulse.irregular if pulse else None,
            status=status,
            calibration_age_s=round(t_s - pairings[-1].calibration.t_s, 1) if pairings else None,
            wants_cuff=status in _NEEDS_CALIBRATION or self._doubts(pressure),
            model=self._model,
            cuff_mmhg=self._cuff.pressure_mmhg,
            cuff=cuff,
        )

    def _observe(self, second: Second, good: bool) -> list[Observation]:
        """An estimator counts time and samples from its own start."""
        if not (origin_s := self._origin_s):
            observations = self._estimator.observe(second, good)
            return observations if good else []
        traces = {
            s: replace(t, beats=[beat - origin_s * RATE_HZ for beat in t.beats]) for s, t in second.traces.items()
        }
        observations = self._estimator.observe(replace(second, t_s=second.t_s - origin_s, traces=traces), good)
        return [Observation(seen.t_s + origin_s, seen.values) for seen in observations if good]

    def _watch_cuff(self, second: Second) -> CuffResult | None:
        result = None if second.cuff is None else self._cuff.process(second.cuff)
        if result is not None and result.sbp_mmhg is not None and result.dbp_mmhg is not None:
            self.book.add(Calibration(second.t_s, result.sbp_mmhg, result.dbp_mmhg))
        return result

    def _signal_status(self, second: Second) -> Status:
        for signal in self._needed:
            if second.traces[signal].status != Status.OK:
                return second.traces[signal].status
        return Status.OK

    def _estimate(self, t_s: float) -> tuple[Status, Pressure | None]:
        if not self.book.pairings and not self._options.absolute:
            if self.book.is_pairing(t_s):
                return Status.CALIBRATING, None
            return Status.CALIBRATION_EXPIRED if self.book.expired else Status.UNCALIBRATED, None
        if (now := self.book.current(t_s, self._estimator.summarize)) is None:
            return Status.WARMING_UP if self._good_s <= _FIRST_BEATS_S else Status.POOR_SIGNAL, None
        if (pressure := self._estimator.pressure(now, self.book.pairings, t_s)) is None:
            return Status.UNCALIBRATED, None
        if not is_plausible(pressure.sbp_mmhg, pressure.dbp_mmhg):
            return Status.OUT_OF_RANGE, None
        return Status.OK, pressure

    def _doubts(self, pressure: Pressure | None) -> bool:
        if pressure is None or not self.book.pairings:
            return False
        if pressure.sbp_margin_mmhg is not None:
            return pressure.sbp_margin_mmhg > DOUBT_MARGIN_MMHG
        return abs(pressure.sbp_mmhg - self.book.pairings[-1].calibration.sbp_mmhg) > _DOUBT_MOVE_MMHG


def _pressure_fields(pressure: Pressure | None) -> dict[str, float]:
    if pressure is None:
        return {}
    fields = {"sbp_mmhg": pressure.sbp_mmhg, "dbp_mmhg": pressure.dbp_mmhg, "map_mmhg": pressure.map_mmhg}
    for name, margin_mmhg in (("sbp", pressure.sbp_margin_mmhg), ("dbp", pressure.dbp_margin_mmhg)):
        if margin_mmhg is not None:
            fields[f"{name}_low_mmhg"] = fields[f"{name}_mmhg"] - margin_mmhg
            fields[f"{name}_high_mmhg"] = fields[f"{name}_mmhg"] + margin_mmhg
    return {name: round(value, 1) for name, value in fields.items()}
