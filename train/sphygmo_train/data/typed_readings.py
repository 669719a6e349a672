"""The cuff readings that were entered while `run --record` made a recording."""

from pathlib import Path

from sphygmo_edge.calibration.point import CuffEntry
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.storage.recording import read_events, read_header


def read_typed_readings(folder: Path) -> tuple[list[Calibration], list[Calibration]]:
    """The calibrations, and the checks. As on the device, a reading that calibrates first checks the estimate."""
    header, _ = read_header(folder)
    entered = [event.calibration for event in read_events(folder, header.channels) if isinstance(event, CuffEntry)]
    if not (readings := sorted([*header.calibrations, *entered], key=lambda reading: reading.t_s)):
        raise InputError(f"no cuff reading was entered during the recording {folder.name}")
    return readings, readings
