"""VitalDB's list of operations, as PhysioNet publishes it. One patient can have several."""

import csv
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError

TABLE_NAME = "clinical_data.csv"


@dataclass(frozen=True)
class VitalDbCase:
    number: int
    patient: int
    has_arterial_line: bool


def case_file(number: int) -> str:
    """Where a case's signals lie, from the folder that holds the table."""
    return f"vital_files/{number:04}.vital"


def read_cases(path: Path) -> list[VitalDbCase]:
    """The column `aline1` names the artery that held a line. Without that column, every case is worth a try."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            return [
                VitalDbCase(int(row["caseid"]), int(row["subjectid"]), row.get("aline1") not in ("", "N"))
                for row in csv.DictReader(file)
            ]
    except (OSError, csv.Error, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not VitalDB's table of cases, with the columns caseid and subjectid") from error
