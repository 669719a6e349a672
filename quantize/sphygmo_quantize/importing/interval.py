"""An imported model's 90 % interval, from its errors on validation people by the time since the cuff reading."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from sphygmo_edge.inference.declaration import Interval
from sphygmo_edge.inference.network import Floats
from sphygmo_train.data.index import Entry
from sphygmo_train.data.workers import Workers
from sphygmo_train.scoring.evaluation import Evaluation, score_study

_EVERY_MIN = (15, math.inf)
"""Calibrating often gives many young calibrations, and calibrating once gives the old ones."""
_EDGES_S = (0, *(60 * 2**power for power in range(11)), math.inf)
_MIN_ROWS, _SHARE, _LEAST_MARGIN_MMHG = 20, 0.9, 1.0


def fit_interval(bundle: Path, entries: Sequence[Entry], workers: Workers) -> Interval | None:
    """Replay the records as the device would. It is `None` if they give too few readings."""
    scored = score_study([Evaluation(str(bundle), every_min) for every_min in _EVERY_MIN], entries, workers)
    records = [record for one in scored for record in one.records]
    if not records:
        return None
    return interval_of(
        np.concatenate([record.windows.age_s for record in records]),
        np.concatenate([record.windows.answer_mmhg - record.windows.truth_mmhg for record in records]),
        np.concatenate([np.full(len(record.windows), record.person) for record in records]),
    )


def interval_of(ages_s: Floats, errors_mmhg: Floats, people: np.typing.NDArray[np.str_]) -> Interval | None:
    """For each span of ages, the margin that holds 90 % of the errors. Each person counts alike, and no margin falls.

    A span with few readings is joined to the next. One that under half of the people reach ends the table, since the
    few people left would then decide it.
    """
    known = np.isfinite(errors_mmhg).all(axis=1) & np.isfinite(ages_s)
    ages_s, errors_mmhg, people = np.maximum(ages_s[known], 1), np.abs(errors_mmhg[known]), people[known]
    everyone, rows, start_s = len(set(people)), [], 0.0
    for _, end_s in pairwise(_EDGES_S):
        inside = (ages_s >= start_s) & (ages_s < end_s)
        _, person, counts = np.unique(people[inside], return_inverse=True, return_counts=True)
        if inside.sum() >= _MIN_ROWS and 2 * len(counts) >= everyone:
            margins_mmhg = [_weighted_quantile(column, 1 / counts[person]) for column in errors_mmhg[inside].T]
            rows.append([np.median(ages_s[inside]), *np.maximum(margins_mmhg, _LEAST_MARGIN_MMHG)])
            start_s = end_s
    if not rows:
        return None
    middles_s, sbp_mmhg, dbp_mmhg = map(tuple, np.maximum.accumulate(rows).round(1).T.tolist())
    return Interval(middles_s, sbp_mmhg, dbp_mmhg, everyone)


def _weighted_quantile(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    return float(values[order][np.searchsorted(weights[order].cumsum(), _SHARE * weights.sum())])
