"""Faults of the signal and of the line, at seeded times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, Channel, Samples, Signal, to_counts
from sphygmo_edge.errors import InputError
from sphygmo_edge.reading import Reading, Status

RECOVERY_LIMIT_S = 10
FIRST_S, SPACING_S = 60, 30
_DRIFT = 0.02


class Kind(StrEnum):
    LOST_BYTES = "lost-bytes"
    FLIPPED_BYTES = "flipped-bytes"
    GARBAGE = "garbage"
    STALL = "stall"
    UNPLUG = "unplug"
    RESET = "reset"
    DRIFT = "drift"
    LEAD_OFF = "lead-off"
    SATURATION = "saturation"
    MOVEMENT = "movement"
    HUM = "hum"


SILENT = (Kind.STALL, Kind.UNPLUG)
"""These last in real time at any speed, since a device tells silence by its clock."""
_RUINOUS = (Kind.LEAD_OFF, Kind.SATURATION, Kind.MOVEMENT, Kind.HUM)
_DAMAGING = (Kind.LOST_BYTES, Kind.FLIPPED_BYTES, Kind.GARBAGE)
LOSING = (*SILENT, Kind.RESET, *_DAMAGING)
"""These lose samples."""
_LENGTHS_S = {Kind.STALL: 4, Kind.UNPLUG: 4, Kind.RESET: 1}


@dataclass(frozen=True)
class Fault:
    kind: Kind
    start_s: int

    @property
    def end_s(self) -> int:
        return self.start_s + _LENGTHS_S.get(self.kind, 8)


def parse_kinds(names: str) -> list[Kind]:
    if unknown := [name for name in names.split(",") if name not in ("all", *Kind)]:
        raise InputError(f"{unknown[0]!r} is not a fault; they are all, {', '.join(Kind)}")
    return list(Kind) if "all" in names.split(",") else list(map(Kind, names.split(",")))


def schedule_faults(
    kinds: Sequence[Kind], duration_s: int, seed: int, spacing_s: int = SPACING_S, repeat: bool = False
) -> list[Fault]:
    """Give each kind of fault a time, in an order that the seed decides. With `repeat`, they fill the whole record."""
    starts_s = range(FIRST_S, duration_s - SPACING_S + 1, spacing_s)
    if len(starts_s) < len(kinds):
        raise InputError(
            f"{len(kinds)} faults need a record of {FIRST_S + spacing_s * len(kinds)} s; this one has {duration_s}"
        )
    rng = np.random.default_rng(seed)
    order = np.resize(rng.permutation(len(kinds)), len(starts_s) if repeat and kinds else len(kinds))
    return [Fault(kinds[int(i)], start_s + int(rng.integers(4))) for i, start_s in zip(order, starts_s, strict=False)]


def losses_last(faults: Sequence[Fault]) -> list[Fault]:
    """Put the faults that lose samples at the end.

    A format without a sample counter cannot tell what it lost, so the device's time falls behind the record's. The
    bench makes up for that only to the nearest second.
    """
    kinds = sorted(
        (fault.kind for fault in faults), key=lambda kind: (kind in _DAMAGING, kind == Kind.RESET, kind in SILENT)
    )
    return [Fault(kind, fault.start_s) for kind, fault in zip(kinds, faults, strict=True)]


class Saboteur:
    """Applies whichever fault is on to each stretch of samples, and then of bytes."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._recent: dict[Signal, list[Samples]] = {}
        self._knots: dict[Fault, np.typing.NDArray[np.float64]] = {}

    def spoil_samples(
        self, fault: Fault | None, start_ms: int, channels: Sequence[Channel], counts: Mapping[Signal, Samples]
    ) -> dict[Signal, Samples]:
        if fault is None:
            self._recent = {signal: [*self._recent.get(signal, [])[-9:], block] for signal, block in counts.items()}
            return dict(counts)
        # The accelerometer is left alone, so that the gate must tell each fault from the pulse's own signals.
        pulsatile = [channel for channel in channels if channel.signal in (Signal.PPG, Signal.ECG)]
        return {**counts, **{c.signal: self._spoil(fault, c, start_ms, counts[c.signal]) for c in pulsatile}}

    def _spoil(self, fault: Fault, channel: Channel, start_ms: int, counts: Samples) -> Samples:
        recent = np.concatenate(self._recent[channel.signal])
        recent = recent[recent > LEAD_OFF]
        if fault.kind == Kind.LEAD_OFF:
            return np.full_like(counts, LEAD_OFF)
        if not len(recent) or (counts <= LEAD_OFF).any():
            return counts
        t_s = (channel.samples_before(start_ms) + np.arange(len(counts))) / channel.rate_hz - fault.start_s
        swing = float(np.ptp(recent))
        match fault.kind:
            case Kind.SATURATION:
                return np.full_like(counts, recent.max() + swing // 2)
            case Kind.HUM:
                return to_counts(counts + 3 * swing * np.cos(2 * np.pi * 60 * t_s))
            case Kind.MOVEMENT:
                knots = self._knots.setdefault(fault, self._rng.normal(size=50))
                return to_counts(counts + 2 * swing * np.interp(5 * t_s, np.arange(50), knots))
            case Kind.DRIFT:  # the sensor's clock runs fast, so it catches up with samples from earlier
                known = np.concatenate((*self._recent[channel.signal], counts))
                self._recent[channel.signal] = [known[-len(recent) :]]
                places = len(known) - len(counts) + np.arange(len(counts)) - _DRIFT * t_s * channel.rate_hz
                return to_counts(np.interp(places, np.arange(len(known)), known))
        return counts

    def spoil_bytes(self, fault: Fault | None, data: bytes) -> bytes:
        line, hit = np.frombuffer(data, np.uint8), self._rng.random(len(data)) < 0.005 if fault else False
        match fault.kind if fault else None:
            case Kind.LOST_BYTES:
                return bytes(line[~np.asarray(hit)])
            case Kind.FLIPPED_BYTES:
                return bytes(line ^ (hit << self._rng.integers(8, size=len(data))).astype(np.uint8))
            case Kind.GARBAGE:
                at = int(self._rng.integers(len(data) + 1))
                return data[:at] + self._rng.bytes(int(self._rng.integers(20))) + data[at:]
        return data


@dataclass(frozen=True)
class FaultOutcome:
    fault: Fault
    statuses: list[str]
    back_after_s: float | None
    failure: str | None


def is_near(fault: Fault, reading: Reading) -> bool:
    """Whether the reading bears on the verdict for this fault."""
    # A stale reading has the time of the last fresh one, on a clock that may have fallen behind.
    first_s = fault.start_s - (5 if fault.kind in SILENT else 1.5)
    return first_s <= reading.t_s < fault.end_s + 2 * RECOVERY_LIMIT_S


@dataclass(frozen=True)
class Habits:
    """How a device reports, as far as that bears on a verdict."""

    period_s: float = 1
    """The usual time between its readings."""
    marks_silence: bool = True
    """Whether it has a status for a silent sensor."""
    talked_through: frozenset[Fault] = frozenset()
    """The silences in which it went on giving pressures."""


def judge_fault(fault: Fault, readings: Sequence[Reading], habits: Habits | None = None) -> FaultOutcome:
    """Whether the device dealt with a fault.

    It must give no pressure in a silence, and mark it as stale if it can. It must give none once a signal has been
    ruined for 5 s. And it must give pressures again within 10 s of the fault's end.
    """
    habits = habits or Habits()
    near = [reading for reading in readings if is_near(fault, reading)]
    back_s = _first_steady_pressure_s([reading for reading in near if reading.t_s >= fault.end_s], habits.period_s)
    back_after_s = None if back_s is None else round(back_s - fault.end_s)
    until_s = fault.end_s + (2 * RECOVERY_LIMIT_S if back_after_s is None else back_after_s)
    statuses = list(dict.fromkeys(str(r.status) for r in near if r.t_s < until_s and r.status != Status.OK))
    failure = None
    if fault.kind in SILENT and habits.marks_silence and Status.STALE not in statuses:
        failure = "the silence was not marked stale"
    elif fault in habits.talked_through:
        failure = "a silent sensor still gave a pressure"
    elif fault.kind in _RUINOUS and any(r.sbp_mmhg for r in near if fault.start_s + 5 <= r.t_s < fault.end_s - 1):
        failure = "a ruined signal still gave a pressure"
    elif back_after_s is None or back_after_s > RECOVERY_LIMIT_S:
        failure = f"no pressure within {RECOVERY_LIMIT_S} s of its end"
    return FaultOutcome(fault, statuses, back_after_s, failure)


def _first_steady_pressure_s(readings: Sequence[Reading], period_s: float) -> float | None:
    """The first of three pressures in a row, so that one left over from before a fault does not count.

    One is enough from a device that reports too seldom for three to come in time.
    """
    count = 3 if 3 * period_s <= RECOVERY_LIMIT_S else 1
    for first in range(len(readings) - count + 1):
        row = readings[first : first + count]
        if all(r.status == Status.OK for r in row) and row[-1].t_s - row[0].t_s <= count * max(period_s, 1):
            return row[0].t_s
    return None
