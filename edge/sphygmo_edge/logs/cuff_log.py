"""Cuff recordings as logs."""

from pathlib import Path

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, LEAD_OFF, Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.columns import is_usable
from sphygmo_edge.logs.log import Log, naming, read_text_table
from sphygmo_edge.logs.plan import Column
from sphygmo_edge.logs.roles import Hints, list_names
from sphygmo_edge.logs.sampling import Candidate
from sphygmo_edge.logs.side_signals import MAX_MMHG, is_raw_pressure
from sphygmo_edge.logs.table import NumberTable
from sphygmo_edge.logs.units import mmhg_per_unit

_LEAST_TOP_MMHG = 40
_MAX_S = 3600
_SCALE_ADVICE = "give --scale with the mmHg in one unit, and --zero with the value of a slack cuff"


def read_cuff_recording(
    path: Path, hints: Hints | None = None, table: NumberTable | None = None
) -> tuple[Channel, Samples]:
    """The pressure is in mmHg unless `hints` or its column's name give another unit. `table` is for other than text."""
    hints = hints or Hints()
    with naming(path):
        log = Log(table or read_text_table(path, hints), hints)
        source = _find_pressure(log)
        stated = hints.mmhg_per_unit or mmhg_per_unit(source.name)
        if stated is None and is_raw_pressure(source.name):
            raise InputError(f"{source.label} is in volts or counts, not in a unit of pressure; {_SCALE_ADVICE}")
        column = Column(source, Signal.CUFF, offset=hints.zero, scale=(stated or 1) * CUFF_COUNTS_PER_MMHG)
        parts, count = [np.zeros(0)], 0
        for values in log.values([source]):
            parts.append(values[source.index])
            if (count := count + len(parts[-1])) > _MAX_S * source.pace.rate_hz:
                raise InputError("it is longer than the limit of an hour for one sweep")
        counts = column.counts(samples := np.concatenate(parts))
        if not (counts > LEAD_OFF).any():
            raise InputError(f"{source.label} holds no samples")
        top, top_mmhg = samples[counts > LEAD_OFF].max(), counts.max() / CUFF_COUNTS_PER_MMHG
        if top_mmhg > MAX_MMHG:
            advice = "if that includes the air's pressure, give it as --zero" if stated else _SCALE_ADVICE
            raise InputError(f"{source.label} reaches {top:g}, which is more than any cuff holds; {advice}")
        if top_mmhg < _LEAST_TOP_MMHG and stated is None:
            raise InputError(
                f"{source.label} reaches only {top:g}, which is too little for mmHg; if that is kPa, "
                f"give --scale kPa, and if it is volts, {_SCALE_ADVICE}"
            )
        # The pulses in a cuff are about 1 mmHg high, so nobody would log them in whole mmHg.
        if stated is None and np.mean(samples == np.rint(samples)) > 0.9:
            raise InputError(f"{source.label} holds whole numbers and names no unit, as counts do; {_SCALE_ADVICE}")
    return column.channel, counts


def _find_pressure(log: Log) -> Candidate:
    """A column that the user named comes first, then one with a unit of pressure, then one named as a pressure."""

    def rank(source: Candidate) -> tuple[bool, ...]:
        has_unit, is_raw = mmhg_per_unit(source.name) is not None, is_raw_pressure(source.name)
        return not source.hinted, not has_unit, source.role is None, is_raw

    sources = [source for source in log.sources if source.role in ("cuff", None) and is_usable(source)]
    if not sources:
        names = list_names(log.table.names)
        raise InputError(f"none of its columns ({names}) is a cuff's pressure; name them with --columns")
    return min(sources, key=rank)
