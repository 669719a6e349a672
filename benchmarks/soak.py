"""A day of the simulated patient through `sphygmo run`, as fast as it goes, with a fault every half hour.

python benchmarks/soak.py [--hours 24]
"""

import argparse
from collections import defaultdict
from pathlib import Path

from sphygmo_edge import Calibration, Reading, Status
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.faults import Kind, Outcome, judge_fault, schedule_faults
from sphygmo_host.bench.session import Plan, play_source
from sphygmo_host.patient import SimulatedPatient, true_pressure_mmhg
from sphygmo_host.table import Table

_FAULT_EVERY_S, _CUFF_EVERY_S = 1800, 900


def runtime_usage() -> tuple[float, float]:
    """The resident MB and the CPU seconds of our one child."""
    [pid] = (pid for task in Path("/proc/self/task").iterdir() for pid in (task / "children").read_text().split())
    resident_mb = int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1000
    return resident_mb, sum(
        int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()
    ) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    duration_s = 3600 * hours + 30
    faults = schedule_faults(list(Kind)[: 2 * hours], duration_s, seed=0, spacing_s=_FAULT_EVERY_S, repeat=True)
    calibrations = [Calibration(t_s, *true_pressure_mmhg(t_s - 15)) for t_s in range(40, duration_s, _CUFF_EVERY_S)]
    near_faults: list[Reading] = []
    usage: list[list[str]] = []
    measured = 0
    for reading in play_source(
        patient := SimulatedPatient(duration_s),
        HubEncoder(patient.channels),
        Plan(model="tracker"),
        calibrations,
        faults,
    ):
        measured += reading.status == Status.OK
        if reading.t_s % _FAULT_EVERY_S < 120:
            near_faults.append(reading)
        if (hour := len(usage) + 1) * 3600 <= reading.t_s:
            usage.append([str(hour), *(f"{value:.1f}" for value in runtime_usage())])
    shown = [row for row in usage if int(row[0]) == 1 or int(row[0]) % max(hours // 4, 1) == 0]
    print(
        Table(
            f"{hours} h; {measured / duration_s:.1%} of the seconds had a pressure",
            ("hour", "resident MB", "CPU s so far"),
            shown,
        )
    )
    outcomes: dict[Kind, list[Outcome]] = defaultdict(list)
    for fault in faults:
        outcomes[fault.kind].append(judge_fault(fault, near_faults))
    rows = [
        [
            kind,
            f"{sum(not o.failure for o in outcomes[kind])} of {len(outcomes[kind])}",
            f"{max(o.back_after_s or 0 for o in outcomes[kind]):g}",
        ]
        for kind in Kind
        if kind in outcomes
    ]
    print(Table("Faults", ("fault", "passed", "longest way back, s"), rows))


if __name__ == "__main__":
    main()
