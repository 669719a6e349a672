"""The records of a run: their signals, their reference, and whose they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.roles import Hints
from sphygmo_host.bench.faults import schedule_faults
from sphygmo_host.bench.plan import BenchPlan
from sphygmo_train.data.index import read_index
from sphygmo_train.data.indexing import person_of
from sphygmo_train.data.reference import Reference
from sphygmo_train.data.reference_files import load_reference
from sphygmo_train.readers.headers import without_ending
from sphygmo_train.readers.opening import open_signals
from sphygmo_train.readers.signal_file import SignalFile
from sphygmo_train.scoring.cuff_errors import calibrations_for
from sphygmo_train.scoring.windows import line_up

_FOLDERS_UP = 3


@dataclass(frozen=True)
class BenchRecord:
    name: str
    """No other record of the run has it."""
    person: str
    file: SignalFile
    reference: Reference


def open_records(paths: Sequence[Path], hints: Hints, cell: int | None) -> list[BenchRecord]:
    records: list[BenchRecord] = []
    people_in = cache(_read_people)
    for path in paths:
        file = open_signals(path, hints, cell)
        name = file.name
        while any(earlier.name == name for earlier in records):
            name += f"-{len(records) + 1}"
        person = _find_person(without_ending(path).resolve(), people_in) or file.name
        records.append(BenchRecord(name, person, file, load_reference(file, path)))
    if len({record.reference.is_continuous for record in records}) > 1:
        raise InputError("some of these records have cuff readings and some a continuous reference; bench them apart")
    return records


def check_playable(record: BenchRecord, plan: BenchPlan) -> None:
    """Raises what would otherwise show only in this record's turn, which on a real board can be hours away."""
    manifest = plan.bundle.manifest if plan.bundle else None
    if manifest and (lacking := set(manifest.signals) - {channel.signal for channel in record.file.channels}):
        raise InputError(f"record {record.name} has no {min(lacking).upper()}, which model {manifest.name} needs")
    if plan.simulated_cuff and record.file.arterial_rate_hz is None:
        raise InputError(f"record {record.name} has no arterial pressure (ABP or ART), which --cuff needs")
    if not len(line_up(record.reference, calibrations_for(record.reference, plan.every_min, plan.cuff_sd_mmhg), [])):
        raise InputError(f"record {record.name} has no cuff reading that checks after one that calibrates")
    schedule_faults(plan.faults, record.reference.duration_s, plan.seed)


def _read_people(folder: Path) -> dict[Path, str]:
    try:
        return {entry.path.resolve(): entry.person for entry in read_index(folder / "index.csv", shared_people=True)}
    except InputError:
        return {}


def _find_person(record: Path, people_in: Callable[[Path], dict[Path, str]]) -> str | None:
    """By an index.csv in the record's folder or just above it, or else by its WFDB header."""
    for folder in record.parents[:_FOLDERS_UP]:
        if record in people_in(folder):
            return people_in(folder)[record]
    header = record.with_name(f"{record.name}.hea")
    return person_of(header, record.parent) if header.is_file() else None
