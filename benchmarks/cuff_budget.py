"""Error against cuffs an hour: asking when the interval grows wide, beside a fixed schedule with as many cuffs.

    python benchmarks/cuff_budget.py INDEX --set vitaldb --split test [--plot cuffs.png]

The int8 tracker answers once in each 10 s window, and the cuff readings have a real cuff's errors.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sphygmo_edge import Calibration, load_bundle
from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG, is_plausible
from sphygmo_edge.device.cuff_plan import DOUBT_GAP_S
from sphygmo_edge.estimators.estimator import KEPT_SITTINGS, Query, Sitting
from sphygmo_edge.estimators.tracker.estimator import TrackerEstimator
from sphygmo_host.table import Table, pair
from sphygmo_train.data.index import read_index, select_entries
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.figures import save_figure
from sphygmo_train.models.tracker.histories import RecordWindows, load_history
from sphygmo_train.scoring.cuff_errors import draw_cuff_errors

_MARGINS_MMHG = (32, 28, 24, 20)
_LONGEST_GAP_S = 3600


def follow(histories: Sequence[RecordWindows], every_s: float, margin_mmhg: float) -> tuple[float, Floats]:
    """Take a cuff reading every `every_s`, and sooner when the SBP margin is over `margin_mmhg`.

    Gives the cuff readings an hour, and the MAE in SBP and DBP of the tracker and then of the calibration held.
    """
    tracker, errors_mmhg, cuffs = TrackerEstimator(load_bundle("tracker")), [], 0
    rng = np.random.default_rng(0)
    for history in histories:
        read_mmhg = history.cuff_mmhg + draw_cuff_errors((len(history.now),), rng) * REAL_CUFF_SD_MMHG
        points: tuple[Sitting, ...] = ()
        doubted = False
        for row, truth_mmhg in enumerate(history.truth_mmhg):
            t_s = row * WINDOW_S
            age_s = t_s - points[-1].calibration.t_s if points else math.inf
            possible = not np.isnan(history.anchor[row, 0]) and is_plausible(*read_mmhg[row])
            if possible and (age_s >= every_s or (doubted and age_s >= DOUBT_GAP_S)):
                point = Sitting(Calibration(t_s, *read_mmhg[row]), history.anchor[row].astype(np.float64))
                points, cuffs, doubted = (*points, point)[-KEPT_SITTINGS:], cuffs + 1, False
            if not points:
                continue
            said_mmhg = held_mmhg = (points[-1].calibration.sbp_mmhg, points[-1].calibration.dbp_mmhg)
            now = history.now[row].astype(np.float64)
            query = Query(now, points, t_s + WINDOW_S / 2, REAL_CUFF_SD_MMHG)
            if not np.isnan(now[0]) and (pressure := tracker.pressures([query])[0]):
                said_mmhg, doubted = (
                    (pressure.sbp_mmhg, pressure.dbp_mmhg),
                    (pressure.sbp_margin_mmhg or 0) > margin_mmhg,
                )
            errors_mmhg.append(np.array([said_mmhg, held_mmhg]) - truth_mmhg)
    return cuffs * 3600 / WINDOW_S / len(errors_mmhg), np.nanmean(np.abs(errors_mmhg), axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("--set", default="vitaldb")
    parser.add_argument("--split", default="validation")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    histories = list(map(load_history, select_entries(read_index(arguments.index), [arguments.set], arguments.split)))
    rows, points = [], []
    for margin_mmhg in _MARGINS_MMHG:
        rate, (asked_mmhg, _) = follow(histories, _LONGEST_GAP_S, margin_mmhg)
        every_s = 3600 / rate
        # Artefacts put cuff readings off, so the interval is corrected to make the counts agree.
        every_s *= follow(histories, every_s, math.inf)[0] / rate
        fixed_rate, (fixed_mmhg, held_mmhg) = follow(histories, every_s, math.inf)
        rows.append(
            [
                f"± {margin_mmhg}",
                f"{rate:.1f}",
                pair(asked_mmhg, 2),
                f"{fixed_rate:.1f}",
                pair(fixed_mmhg, 2),
                pair(held_mmhg, 2),
            ]
        )
        points.append(((rate, asked_mmhg[0]), (fixed_rate, fixed_mmhg[0]), (fixed_rate, held_mmhg[0])))
    header = ("asks beyond, mmHg", "cuffs an hour", "MAE", "fixed: cuffs an hour", "MAE", "calibration held")
    print(Table(f"{arguments.set} {arguments.split}; SBP / DBP, mmHg; at least one cuff an hour", header, rows))
    if arguments.plot:
        figure = Figure(figsize=(6.5, 4), layout="constrained")
        axes = figure.subplots()
        labels = ("tracker, asking by its interval", "tracker, fixed schedule", "calibration held, fixed schedule")
        for label, line in zip(labels, np.transpose(points, (1, 2, 0)), strict=True):
            axes.plot(*line, "o-", label=label)
        axes.set(xlabel="cuffs an hour", ylabel="SBP MAE, mmHg")
        axes.legend()
        save_figure(figure, arguments.plot)


if __name__ == "__main__":
    main()
