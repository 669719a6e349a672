"""The instructions of one live second with the tracker, from samples to a reading, in several kinds of use.

    python benchmarks/live_second.py [--record RECORD]

It needs valgrind. Each second is pushed by itself, as on a device. `emulate.sh` runs it for aarch64.
"""

import argparse
import shlex
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import instructions
from model_costs import CHANNELS
from sphygmo_edge import Calibration, Channel, Monitor, Signal, load_bundle
from sphygmo_edge.channels import ACC_SIGNALS, Samples
from sphygmo_edge.clock import iso_time
from sphygmo_edge.device.hooks import Hooks
from sphygmo_edge.estimators.estimator import KEPT_SITTINGS
from sphygmo_edge.history.keeper import COMMIT_EVERY_S, Keeper
from sphygmo_edge.history.store import Store
from sphygmo_host.table import Table
from sphygmo_host.wearer import WALK_S, SimulatedWearer

if TYPE_CHECKING:
    from sphygmo_train.data.records import Record

_WITH_ACCELEROMETER = (*CHANNELS, *(Channel(axis, 50) for axis in ACC_SIGNALS))
_COUNTED_S, _CUFF_EVERY_S = 20, 160


@dataclass(frozen=True)
class Use:
    name: str
    channels: Sequence[Channel]
    cuff_readings: int = 1
    history: bool = False
    walking: bool = False
    record: Path | None = None

    @property
    def start_s(self) -> int:
        """When the count begins. By then every cuff reading has been taken."""
        return WALK_S[0] + 5 if self.walking else _CUFF_EVERY_S * (self.cuff_readings - 1) + 60


def uses(record: Path | None) -> list[Use]:
    worn = Use("with the accelerometer and the history", _WITH_ACCELEROMETER, history=True)
    return [
        Use("PPG and ECG", CHANNELS),
        Use(f"PPG and ECG, {KEPT_SITTINGS} cuff readings", CHANNELS, KEPT_SITTINGS),
        *([Use(f"PPG and ECG of {record.name}", (), record=record)] if record else []),
        worn,
        replace(worn, name=f"the same, {KEPT_SITTINGS} cuff readings", cuff_readings=KEPT_SITTINGS),
        replace(worn, name="the same, walking", walking=True),
    ]


def _signal(use: Use, seconds: int) -> tuple[Sequence[Channel], list[Mapping[Signal, Samples]]]:
    """The channels, and the samples of each second."""
    source: SimulatedWearer | Record
    if use.record is None:
        source = SimulatedWearer(seconds, tuple(use.channels), 1 if use.walking else None)
    else:
        from sphygmo_train import load_record

        source = load_record(use.record).only((Signal.PPG, Signal.ECG))
    return source.channels, [source.between(1000 * t_s, 1000 * t_s + 1000) for t_s in range(seconds)]


def work_of(use: Use, folder: Path) -> instructions.Work:
    channels, seconds = _signal(use, use.start_s + _COUNTED_S)
    calibrations = [Calibration(30 + _CUFF_EVERY_S * i, 120, 75) for i in range(use.cuff_readings)]
    monitor, hooks = Monitor(channels, load_bundle("tracker"), calibrations), Hooks()
    for samples in seconds[: use.start_s]:
        monitor.push(samples)
    store = Store(folder)
    keeper = Keeper(hooks, store)
    keeper.commit()
    store.close()

    def work(count: int) -> None:
        keeper.commit()  # SQLite's connection must not cross a fork, so each fork opens its own, the idle one too
        for t_s, samples in enumerate(seconds[use.start_s :][:count], 1):
            [reading] = monitor.push(samples)
            assert reading.pulse_bpm if use.walking else reading.sbp_mmhg, "a second without an answer is too cheap"
            if use.history:
                keeper.hear(replace(reading, time=iso_time(hooks.clock.unix_s())))
                if t_s % COMMIT_EVERY_S == 0:
                    keeper.commit()

    return work


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--record", type=Path, help="a record with a PPG and an ECG, for one more row")
    parser.add_argument("--first", action="store_true", help="only the first row, where counting is slow")
    parser.add_argument("--valgrind", type=shlex.split, default=instructions.VALGRIND, help="its command")
    parser.add_argument("--python", default=sys.executable, help="the Python that valgrind runs")
    parser.add_argument("--counted", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    chosen = uses(arguments.record)[: 1 if arguments.first else None]
    if arguments.counted:
        with tempfile.TemporaryDirectory() as folder:
            works = (work_of(use, Path(tempfile.mkdtemp(dir=folder))) for use in chosen)
            instructions.run_forked(works, _COUNTED_S)
        return
    counts = instructions.count([__file__, "--counted", *sys.argv[1:]], arguments.valgrind, arguments.python)
    rows = [[use.name, f"{count / 1e6:.2f}"] for use, count in zip(chosen, counts, strict=True)]
    print(Table(f"One live second, as the mean of {_COUNTED_S}", ("", "M instructions"), rows))


if __name__ == "__main__":
    main()
