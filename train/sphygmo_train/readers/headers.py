"""The names in a WFDB header, which are needed before the files that they name have been fetched."""

import re
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Header:
    segments: list[str]
    signal_files: list[str]
    comments: str


def read_header(path: Path) -> Header:
    """A header that cannot be read gives empty lists. The error comes later, when its record is loaded."""
    try:
        lines = [line.strip() for line in path.read_text(errors="replace").splitlines() if line.strip()]
    except OSError:
        lines = []
    record, *rest = [line.split()[0] for line in lines if not line.startswith("#")] or [""]
    named = [name for name in dict.fromkeys(rest) if name != "~"]
    comments = " ".join(line for line in lines if line.startswith("#"))
    return Header(named, [], comments) if "/" in record else Header([], named, comments)


def without_ending(record: Path) -> Path:
    """A WFDB record goes by its header's path less ".hea", but people also give one of its files."""
    is_part = record.suffix in (".hea", ".dat") or (record.suffix == ".mat" and record.with_suffix(".hea").is_file())
    return record.with_suffix("") if is_part else record


def split_cell(path: Path) -> tuple[Path, int | None]:
    """A path like Part_1.mat#12 means the twelfth record in that MATLAB file."""
    match = re.fullmatch(r"(.*\.mat)#(\d{1,9})", path.name)
    return (path.with_name(match[1]), int(match[2])) if match else (path, None)
