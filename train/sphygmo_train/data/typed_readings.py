"""The cuff readings that were taken while `run --record` made a recording."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.calibration.point import CuffEntry, Withdrawal
from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.lines import read_lines
from sphygmo_edge.storage.recording import READINGS_NAME, Skip, read_events, read_header


@dataclass(frozen=True)
class TypedReadings:
    roles: dict[Calibration, Role]
    """Oldest first, and without those that were corrected or withdrawn."""
    skipped_s: float
    """The time that passed without samples, which the readings' times do not count."""


def read_typed_readings(folder: Path) -> TypedReadings:
    header, _ = read_header(folder)
    roles, skipped_s = dict.fromkeys((*header.calibrations, *_swept(folder)), Role.CALIBRATE), 0.0
    for event in read_events(folder, header.channels):
        if isinstance(event, CuffEntry):
            roles = {earlier: role for earlier, role in roles.items() if not event.corrects(earlier)}
            roles[event.calibration] = event.role
        elif isinstance(event, Withdrawal) and (withdrawn := event.find(roles)) is not None:
            del roles[withdrawn]
        elif isinstance(event, Skip):
            skipped_s += event.skip_s
    return TypedReadings(dict(sorted(roles.items(), key=lambda item: item[0].t_s)), skipped_s)


def _swept(folder: Path) -> Iterator[Calibration]:
    """What the hub's own cuff measured. A refused sweep has no pressures, and a power cut can leave half a line."""
    for line in read_lines(folder / READINGS_NAME) if (folder / READINGS_NAME).is_file() else ():
        if '"cuff": {' in line:
            with suppress(ValueError, LookupError, TypeError, InputError):
                reading = json.loads(line)
                yield Calibration(reading["t_s"], reading["cuff"]["sbp_mmhg"], reading["cuff"]["dbp_mmhg"])
