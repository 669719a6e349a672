"""Runs records through the device's pipeline, without the serial line."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.cuff_reading import Calibration, moved
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Carryover, Options, Pipeline
from sphygmo_edge.reading import Reading
from sphygmo_edge.scoring import TYPED_REACH_S
from sphygmo_train.data.records import Record
from sphygmo_train.readers.signal_file import SignalFile
from sphygmo_train.scoring.baselines import SMOOTHED_READINGS

_BLOCK_MS = 60_000


def replay_record(
    record: Record, bundle: Bundle, calibrations: Iterable[Calibration], options: Options | None = None
) -> Iterator[Reading]:
    pipeline = _start(record.name, record.channels, bundle, calibrations, options)
    if record.duration_s < 1:
        raise InputError(f"record {record.name} is shorter than one second")
    starts_ms = range(0, record.duration_s * 1000, _BLOCK_MS)
    return _push(pipeline, (record.between(start_ms, start_ms + _BLOCK_MS) for start_ms in starts_ms))


def replay_file(
    file: SignalFile, bundle: Bundle, calibrations: Iterable[Calibration], options: Options | None = None
) -> Iterator[Reading]:
    """As `replay_record`, but the record is read piece by piece."""
    return _push(_start(file.name, file.channels, bundle, calibrations, options), (p.counts for p in file.pieces()))


class Wearer:
    """One person's device over several visits. Each visit is a new start, from what the last one would have stored."""

    def __init__(self, bundle: Bundle, options: Options, every_s: float = 0) -> None:
        """A calibration that comes less than `every_s` after the last one is passed over."""
        self._bundle, self._options, self._every_s = bundle, options, every_s
        self._last: tuple[Pipeline, float, int] | None = None
        """The last visit's pipeline, its start, and its length in seconds."""
        self.calibrations: list[Calibration] = []
        """The cuff readings so far, in seconds since the start of the last visit."""

    def visit(
        self, file: SignalFile, start_s: float, duration_s: int, calibrations: Sequence[Calibration]
    ) -> Iterator[Reading]:
        """`start_s` is on any clock that all the visits share. The readings must be taken to their end."""
        _require(file.name, file.channels, self._bundle)
        before, before_s, lasted_s = self._last or (None, start_s, 0)
        since_s = start_s - before_s
        self.calibrations = [moved(one, -since_s) for one in self.calibrations[-SMOOTHED_READINGS:]]
        given, last_s = [], duration_s - 0.5
        for one in calibrations:
            if not (self.calibrations and self._every_s) or one.t_s - self.calibrations[-1].t_s >= self._every_s:
                self.calibrations.append(one)
                # One from just after the record is given in its last second, to be paired with its last pulses.
                given += [replace(one, t_s=min(one.t_s, last_s))] * (one.t_s <= duration_s + TYPED_REACH_S)
        if before is None:
            pipeline = Pipeline(file.channels, self._bundle, given, self._options)
        else:
            points = [replace(p, calibration=moved(p.calibration, -since_s)) for p in before.points]
            carryover = Carryover(tuple(points), since_s - lasted_s, before.signature())
            pipeline = Pipeline(file.channels, self._bundle, given, self._options, carryover)
        self._last = pipeline, start_s, duration_s
        return (one for one in _push(pipeline, (piece.counts for piece in file.pieces())) if one.t_s < last_s)


def _require(name: str, channels: Sequence[Channel], bundle: Bundle) -> None:
    if lacking := set(bundle.manifest.signals) - {channel.signal for channel in channels}:
        raise InputError(f"record {name} has no {min(lacking).upper()}, which model {bundle.manifest.name} needs")


def _start(
    name: str, channels: Sequence[Channel], bundle: Bundle, calibrations: Iterable[Calibration], options: Options | None
) -> Pipeline:
    _require(name, channels, bundle)
    return Pipeline(channels, bundle, calibrations, options)


def _push(pipeline: Pipeline, blocks: Iterable[Mapping[Signal, Samples]]) -> Iterator[Reading]:
    for block in blocks:
        yield from pipeline.push(block)
