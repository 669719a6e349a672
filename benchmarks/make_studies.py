"""Write the two cuff-only studies on which docs/own-study.md measures fine-tuning.

    python benchmarks/make_studies.py vitaldb records/index.csv studies/vitaldb
    python benchmarks/make_studies.py aist wrists/index.csv studies/aist

vitaldb: the PPG is band-passed from 0.8 to 4 Hz, to stand for an unfamiliar sensor. The train and validation people
lose their arterial line, and keep a reading every 15 minutes with a real cuff's error. The test people keep the line.
aist: its index has a start and a cuff reading for each recording. A day's first calibrates, and its second checks.
"""

import argparse
import csv
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb
from scipy import signal

from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG
from sphygmo_train.data.reference_files import load_reference
from sphygmo_train.readers.opening import open_signals
from sphygmo_train.scoring.cuff_errors import calibrations_for

Row = dict[str, str]
_BAND_HZ = (0.8, 4)
_HEADER = ("t_s", "sbp_mmhg", "dbp_mmhg", "role")


def write_table(path: Path, rows: list[tuple[object, ...]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def vitaldb(rows: list[Row], source: Path, out: Path) -> Iterator[tuple[str, ...]]:
    for row in rows:
        path = source / row["record"]
        record = wfdb.rdrecord(str(path))
        ppg = record.p_signal[:, record.sig_name.index("PLETH")]
        band = signal.butter(3, _BAND_HZ, "band", fs=record.fs, output="sos")
        ppg[:] = signal.sosfiltfilt(band, np.nan_to_num(ppg, nan=np.nanmedian(ppg))) + 0 * ppg
        kept = [i for i, name in enumerate(record.sig_name) if name == "PLETH" or row["split"] == "test"]
        units, names = ([values[i] for i in kept] for values in (record.units, record.sig_name))
        wfdb.wrsamp(path.name, record.fs, units, names, record.p_signal[:, kept], fmt=["16"] * len(kept), write_dir=out)
        if row["split"] != "test":
            readings = calibrations_for(load_reference(open_signals(path), path), 15, REAL_CUFF_SD_MMHG)
            table = [(c.t_s, c.sbp_mmhg, c.dbp_mmhg, role) for c in readings for role in ("check", "calibrate")]
            write_table(out / f"{path.name}.csv", [_HEADER, *table[1:]])
        yield path.name, "narrow-band", row["person"], row["split"], ""


def aist(rows: list[Row], source: Path, out: Path) -> Iterator[tuple[str, ...]]:
    days = set()
    for row in sorted(rows, key=lambda row: row["start"]):
        name, day = row["record"], (row["person"], row["start"][:10])
        for ending in (".hea", ".dat"):
            shutil.copyfile(source / f"{name}{ending}", out / f"{name}{ending}")
        header = wfdb.rdheader(str(source / name))
        reading = (
            header.sig_len // header.fs,
            row["sbp_mmhg"],
            row["dbp_mmhg"],
            "check" if day in days else "calibrate",
        )
        write_table(out / f"{name}.csv", [_HEADER, reading])
        days.add(day)
        yield name, "aist", row["person"], "train", row["start"]


def main() -> None:
    makers = {"vitaldb": vitaldb, "aist": aist}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", choices=makers)
    parser.add_argument("index", type=Path)
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    with arguments.index.open() as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == arguments.set]
    arguments.out.mkdir(parents=True, exist_ok=True)
    made = makers[arguments.set](rows, arguments.index.parent, arguments.out)
    write_table(arguments.out / "index.csv", [("record", "set", "person", "split", "start"), *made])


if __name__ == "__main__":
    main()
