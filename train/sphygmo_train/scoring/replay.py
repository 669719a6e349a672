"""Runs a record through the device's pipeline, without the serial line."""

from collections.abc import Iterable, Iterator

from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Options, Pipeline
from sphygmo_edge.reading import Reading
from sphygmo_train.data.records import Record

_BLOCK_MS = 60_000


def replay_record(
    record: Record, bundle: Bundle, calibrations: Iterable[Calibration], options: Options | None = None
) -> Iterator[Reading]:
    record.require(bundle.manifest.signals, f"model {bundle.manifest.name}")
    pipeline = Pipeline(record.channels, bundle, calibrations, options)
    if record.duration_s < 1:
        raise InputError(f"record {record.name} is shorter than one second")
    for start_ms in range(0, record.duration_s * 1000, _BLOCK_MS):
        yield from pipeline.push(record.between(start_ms, start_ms + _BLOCK_MS))
