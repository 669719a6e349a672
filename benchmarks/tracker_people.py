"""The tracker's skill against the number of people it is trained on, by cross-validation.

    python benchmarks/tracker_people.py INDEX [--set vitaldb] [--people 8 15 30] [--steps N] [--plot people.png]

The train and validation people of every set are dealt into folds; test people are never read. For each fold and each
count, the shipped recipe is trained on that many of the other folds' people of the chosen set, and on all their people
of the other sets. The float network is then scored on the fold's people, with a cuff every 15 minutes.

With --steps 1200 on an index of vitaldb alone (36 people, 6 folds, one seed, answered windows only), the skill for
SBP / DBP with a real cuff was 0.27 / 0.28 on 8 people, 0.31 / 0.31 on 15, and 0.34 / 0.34 on 30.

In 3-fold cross-validation, two seeds differed by up to 0.006. None of these raised the skill by more than 0.01: a wider
network, longer training, an ensemble, dropout, other losses and weight decays, more copies of each record, longer
running means, the pulse's size, and a gain for each person. The familiarity rule changed it by less than 0.01, and cut
the error on resting wrists from 6.4 / 5.2 to 4.5 / 4.1 mmHg.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, REAL_CUFF_SD_MMHG
from sphygmo_edge.estimators.estimator import KEPT_SITTINGS
from sphygmo_edge.estimators.tracker.estimator import OUTPUT_NAME, Blend
from sphygmo_edge.estimators.tracker.settings import TrackerSettings
from sphygmo_edge.schema import build
from sphygmo_host.table import Table, pair
from sphygmo_train.data.index import Entry, read_index
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.data.workers import Workers
from sphygmo_train.figures import save_figure
from sphygmo_train.models.recipe import read_recipe
from sphygmo_train.models.tracker.gathering import gather
from sphygmo_train.models.tracker.histories import RecordWindows, load_history
from sphygmo_train.models.tracker.history_file import HistoryFile
from sphygmo_train.models.tracker.job import fit_tracker
from sphygmo_train.models.tracker.recipe import TrackerRecipe
from sphygmo_train.models.tracker.sampling import TrackerExamples, make_examples
from sphygmo_train.scoring.cuff_errors import draw_cuff_errors

_EVERY_ROWS = 900 // WINDOW_S
_CUFFS = {"real cuff": REAL_CUFF_SD_MMHG, "ideal cuff": IDEAL_CUFF_SD_MMHG}


def scheduled_examples(
    history: RecordWindows, cuff_sd_mmhg: tuple[float, float], rng: np.random.Generator
) -> TrackerExamples:
    """Every window of a record that can be scored, with a cuff every 15 minutes."""
    taken: list[int] = []
    for row in np.flatnonzero(history.can_calibrate).tolist():
        if not taken or row >= taken[-1] + _EVERY_ROWS:
            taken.append(row)
    rows = np.flatnonzero(history.learnable & (np.cumsum(history.can_calibrate) > 0))
    numbers = np.searchsorted(taken, rows, "right")[:, None] - 1 - np.arange(KEPT_SITTINGS)
    cuff_rows = np.array(taken, np.intp)[np.maximum(numbers, 0)]
    read_mmhg = history.cuff_mmhg + draw_cuff_errors((len(history.now),), rng) * cuff_sd_mmhg
    columns: tuple[Any, ...] = history.truth_mmhg, history.now, read_mmhg, history.anchor
    windows, cuffs = RecordWindows(*(one[rows] for one in columns)), RecordWindows(*(one[cuff_rows] for one in columns))
    examples = make_examples(windows, cuffs, rows[:, None] - cuff_rows, numbers >= 0)
    examples.cuff_sd_mmhg[:] = cuff_sd_mmhg
    return examples


def fit(recipe: TrackerRecipe, entries: Sequence[Entry]) -> tuple[TrackerSettings, Any]:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as file:
        return fit_tracker(recipe, gather(recipe, entries, Workers(), HistoryFile(file)), Path(folder))


def summed_errors_mmhg(settings: TrackerSettings, model: Any, entries: Sequence[Entry]) -> Floats:
    """The sums of absolute errors, by cuff, then the tracker and the calibration held, then SBP and DBP."""
    sums_mmhg, rng = np.zeros((len(_CUFFS), 2, 2)), np.random.default_rng(0)
    for entry in entries:
        for sums_of_cuff_mmhg, cuff_sd_mmhg in zip(sums_mmhg, _CUFFS.values(), strict=True):
            examples = scheduled_examples(load_history(entry), cuff_sd_mmhg, rng)
            if len(examples.now):
                outputs = model.predict_on_batch(examples.inputs(settings))[OUTPUT_NAME]
                blend = Blend(examples.cuffs_mmhg, examples.comparison(settings).familiarity)
                said_mmhg = np.array([blend.pressures_and_margins_mmhg(outputs)[:, :2], examples.cuffs_mmhg[:, 0]])
                sums_of_cuff_mmhg += np.abs(said_mmhg - examples.truth_mmhg).sum(axis=1)
    return sums_mmhg


def split(
    entries: Sequence[Entry], set_name: str, count: int, fold: int, folds: int
) -> tuple[list[Entry], list[Entry]]:
    """The records to train on and those that are left out. A larger count of people includes the smaller one."""
    out, kept = set(), set()
    for name in sorted({entry.set_name for entry in entries}):
        people = sorted({entry.person for entry in entries if entry.set_name == name})
        left_out = people[len(people) * fold // folds : len(people) * (fold + 1) // folds]
        others = np.random.default_rng(fold).permutation([one for one in people if one not in left_out]).tolist()
        if name == set_name and len(others) < count:
            raise SystemExit(f"{folds} folds leave only {len(others)} people of {name} to train on")
        out |= set(left_out)
        kept |= set(others[:count] if name == set_name else others)
    return [entry for entry in entries if entry.person in kept], [entry for entry in entries if entry.person in out]


def plot(counts: Sequence[int], skills: Floats, set_name: str, path: Path) -> None:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for cuff, (name, style) in enumerate(zip(_CUFFS, ("o-", "o--"), strict=True)):
        for side, pressure in enumerate(("SBP", "DBP")):
            axes.plot(counts, skills[:, cuff, side], style, color=f"C{side}", label=f"{pressure}, {name}")
    axes.set(xscale="log", xlabel=f"{set_name} people trained on", ylabel="skill on people left out")
    axes.set_ylim(bottom=min(0, skills.min()), top=skills.max() + 0.05)
    axes.set_xticks(counts, map(str, counts))
    axes.minorticks_off()
    axes.legend(loc="lower right")
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("--set", default="vitaldb")
    parser.add_argument("--people", type=int, nargs="+", default=[8, 15, 30])
    parser.add_argument("--folds", type=int, default=6)
    parser.add_argument("--steps", type=int, help="train for this many steps, not for as many as the recipe says")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    entries = [entry for entry in read_index(arguments.index) if entry.split != "test"]
    recipe = build(TrackerRecipe, read_recipe("tracker", False), "tracker")
    recipe = recipe.for_sets(tuple(sorted({entry.set_name for entry in entries})))
    if arguments.steps:
        recipe = replace(recipe, epochs=1, steps_per_epoch=arguments.steps)
    sums_mmhg = np.zeros((len(arguments.people), len(_CUFFS), 2, 2))
    for row, count in enumerate(arguments.people):
        for fold in range(arguments.folds):
            training, left_out = split(entries, arguments.set, count, fold, arguments.folds)
            scored = [entry for entry in left_out if entry.set_name == arguments.set]
            sums_mmhg[row] += summed_errors_mmhg(*fit(recipe, training), scored)
    skills = 1 - sums_mmhg[:, :, 0] / sums_mmhg[:, :, 1]
    rows = [[str(count), *(pair(one, 3) for one in row)] for count, row in zip(arguments.people, skills, strict=True)]
    print(Table(f"Skill on {arguments.set}, SBP / DBP", ("people trained on", *_CUFFS), rows))
    if arguments.plot:
        plot(arguments.people, skills, arguments.set, arguments.plot)


if __name__ == "__main__":
    main()
