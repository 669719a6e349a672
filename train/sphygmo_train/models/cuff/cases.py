"""Cuff sweeps' envelopes with their true pressures, from recordings or from the simulator, but never mixed."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Channel, Signal
from sphygmo_edge.cuff.envelope import Envelope
from sphygmo_edge.cuff.measure import analyse_recording
from sphygmo_edge.cuff.methods import maximum_amplitude
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.cuff_log import read_cuff_recording
from sphygmo_edge.logs.tables import Row, read_table
from sphygmo_train.data.index import Entry
from sphygmo_train.data.records import load_record
from sphygmo_train.data.workers import Workers
from sphygmo_train.models.cuff.simulator import simulate_sweeps


@dataclass(frozen=True)
class Case:
    """`envelope` is `None` where the sweep was refused."""

    person: str
    rig: str
    envelope: Envelope | None
    sbp_mmhg: float
    dbp_mmhg: float


def read_cases(index: Path, fitted_scale: bool = False) -> list[Case]:
    """The recordings ID.csv beside an index with the columns id, person, ref_sbp and ref_dbp.

    A recording whose `scale_kind` is FITTED_TO_LABELS had its pressure scale fitted to its readings, so it says
    nothing of accuracy. `fitted_scale` chooses those recordings instead of the others. All the "unknown" people of
    one `rig` count as one person.
    """

    def convert(row: Row) -> Case | None:
        if not row.cells["ref_sbp"] or (row.cells.get("scale_kind", "").upper() == "FITTED_TO_LABELS") != fitted_scale:
            return None
        analysis = analyse_recording(*read_cuff_recording(index.parent / f"{row.cells['id']}.csv"), maximum_amplitude)
        rig, person = row.cells.get("rig", ""), row.cells["person"].lower()
        person = f"{rig}-unknown" if person in ("", "unknown") else person
        return Case(person, rig, analysis.envelope, row.number("ref_sbp"), row.number("ref_dbp"))

    cases = list(filter(None, read_table(index, [["id"], ["person"], ["ref_sbp"], ["ref_dbp"]], convert)))
    if not cases and not fitted_scale:
        raise InputError(f"{index} lists no recording with a reference reading")
    return cases


def simulate_cases(entries: Sequence[Entry], per_record: int, seed: int, workers: Workers | None = None) -> list[Case]:
    work = partial(simulate_record, per_record=per_record, seed=seed, one_arm=False)
    return [case for _, cases in (workers or Workers()).map(work, entries, "simulating") for case in cases]


def simulate_record(entry: Entry, per_record: int, seed: int, one_arm: bool) -> list[Case]:
    rng = np.random.default_rng([seed, zlib.crc32(entry.path.name.encode())])
    line, channel = load_record(entry.path).require_arterial("the cuff simulator"), Channel(Signal.CUFF, RATE_HZ)
    return [
        Case(
            entry.person,
            "simulated",
            analyse_recording(channel, s.counts, maximum_amplitude).envelope,
            s.sbp_mmhg,
            s.dbp_mmhg,
        )
        for s in simulate_sweeps(line, per_record, rng, one_arm)
    ]
