"""Cuff recordings as text logs."""

from pathlib import Path

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, Channel, Samples
from sphygmo_edge.errors import InputError
from sphygmo_edge.text.log import Log
from sphygmo_edge.text.roles import Hints

_MAX_MMHG, _MAX_KPA = 400, 40
_MAX_S = 3600


def read_cuff_recording(path: Path, hints: Hints | None = None) -> tuple[Channel, Samples]:
    """The pressure is in mmHg, or in kPa if its column's name says so."""
    log = Log(path, hints or Hints(), unnamed="cuff")
    column = next((column for column in log.columns if column.role == "cuff"), None)
    if column is None:
        raise InputError(f"{path} has no column of cuff pressure; name one with --columns")
    parts: list[Samples] = []
    for piece in log.pieces():
        parts.append(column.counts(dict(piece)[column]))
        if sum(map(len, parts)) > _MAX_S * column.pace.rate_hz:
            raise InputError(f"{path} is longer than the limit of an hour for one sweep")
    counts = np.concatenate(parts)
    top = int(counts.max()) / CUFF_COUNTS_PER_MMHG
    if top > _MAX_MMHG:
        raise InputError(f"{path}: {column.label} reaches {top:g}, which no cuff holds in mmHg")
    if 10 < top < _MAX_KPA and "mmhg" not in column.label and "kpa" not in column.label:
        raise InputError(f"{path}: {column.label} reaches only {top:g}; if that is kPa, call the column cuff_kpa")
    return column.channel, counts
