"""What training the tracker costs as the hours of records grow, on a Dask cluster of two local worker processes.

    python benchmarks/tracker_memory.py RECORD --hours 20 [--prepare-once]

One WFDB record is copied until there are that many hours, and every copy is prepared from an empty cache. With
--prepare-once the record is listed that often instead, so that all but the first come from the cache: the trainer
gets as much data, in far less time. Training itself is cut to 100 steps, since its steps do not depend on the hours.

Prepared records wait in a temporary file in the output folder, at 0.9 MB for each hour, so memory does not grow.
From 1.3 to 2000 hours, each worker peaked at 204 to 256 MB, and the trainer, mostly TensorFlow, at 737 to 1014 MB.
"""

import argparse
import os
import resource
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from distributed import Client, LocalCluster

from sphygmo_edge.schema import build
from sphygmo_train.data.index import Entry
from sphygmo_train.data.records import load_record
from sphygmo_train.data.workers import Workers
from sphygmo_train.models.recipe import read_recipe
from sphygmo_train.models.tracker.histories import load_history
from sphygmo_train.models.tracker.recipe import TrackerRecipe


def usage() -> tuple[float, float]:
    """This process's CPU time in seconds, and its peak resident memory in MB."""
    used = resource.getrusage(resource.RUSAGE_SELF)
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def copy_record(record: Path, folder: Path) -> Path:
    folder.mkdir()
    for file in record.parent.glob(f"{record.name}.*"):
        shutil.copy(file, folder)
    return folder / record.name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("record", type=Path)
    parser.add_argument("--hours", type=float, default=20)
    parser.add_argument("--prepare-once", action="store_true")
    arguments = parser.parse_args()
    record_h = load_record(arguments.record).duration_s / 3600
    count = max(round(arguments.hours / record_h), 1)
    recipe = build(TrackerRecipe, read_recipe("tracker"), "tracker").for_sets(("copies",))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["SPHYGMO_CACHE"] = str(folder / "cache")
        paths = [
            arguments.record if arguments.prepare_once else copy_record(arguments.record, folder / str(number))
            for number in range(count)
        ]
        entries = [Entry(path, "copies", str(number), "train") for number, path in enumerate(paths)]
        options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
        with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
            from sphygmo_train.models.tracker.job import train_tracker_on  # the workers have no need of TensorFlow

            # Each worker imports its libraries on a copy of its own, so that this is not counted as preparation.
            client.run(load_history, Entry(copy_record(arguments.record, folder / "first"), "", "", "train"), 1)
            before_s = sum(cpu_s for cpu_s, _ in client.run(usage).values())
            workers = Workers(scheduler=cluster.scheduler_address)
            train_tracker_on(replace(recipe, epochs=1, steps_per_epoch=100), entries, workers, folder / "out")
            cpus_s, peaks_mb = zip(*client.run(usage).values(), strict=True)
    print(
        f"{count * record_h:.1f} h in {count} records: the workers took {sum(cpus_s) - before_s:.1f} s of CPU and"
        f" at most {max(peaks_mb):.0f} MB each; the trainer, with the scheduler, at most {usage()[1]:.0f} MB"
    )


if __name__ == "__main__":
    main()
