"""What `sphygmo evaluate` prints for people who move, whose reference is a pulse and not a pressure."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_host.table import Table, pair
from sphygmo_train.data.index import Entry
from sphygmo_train.data.workers import Workers
from sphygmo_train.scoring.movement_scores import MOVING_G, STILL_G, WRONG_BPM, SetScore, score_sets

_HEADER = (
    "set",
    "people",
    "accelerometer",
    "pulse given",
    "MAE, bpm",
    "pulse wrong",
    "pressure given",
    "wrong",
    "moving",
    "when still",
)
_NOTES = (
    "MAE is the mean absolute error of the pulses given, against a chest ECG. The other figures are shares.",
    f"A pulse is wrong if it is off by over {WRONG_BPM} bpm, and a pressure if its pulse is wrong or missing.",
    f"Moving: the share of the pressures that were given while the acceleration varied by over {MOVING_G} g.",
    f"When still: the share of the windows under {STILL_G} g that have a pressure.",
)


def print_movement_scores(
    entries: Sequence[Entry], set_names: Sequence[str], models: Sequence[str], workers: Workers, as_json: bool
) -> None:
    """Score each model on the named sets, or on all if none is named."""
    wanted, known = {name.lower() for name in set_names}, {entry.set_name for entry in entries}
    if lacking := sorted(wanted - known):
        raise InputError(f"no record of {', '.join(lacking)} has a reference pulse; try {', '.join(sorted(known))}")
    chosen = [entry for entry in entries if entry.set_name in (wanted or known)]
    for model in models:
        bundle = load_bundle(model)
        start_estimator(bundle)
        name = bundle.manifest.name
        scores = list(score_sets(model if model == name else str(Path(model).absolute()), chosen, workers))
        print("\n".join(_json(name, one) for one in scores) if as_json else movement_table(name, scores), flush=True)


def movement_table(model: str, scores: Sequence[SetScore]) -> Table:
    rows = []
    for one in scores:
        _, coverage, mae_bpm, *shares = asdict(one.score).values()
        figures = [pair([coverage], 2), pair([mae_bpm]), *(pair([share], 3) for share in shares)]
        rows.append([one.set_name, str(one.people), "yes" if one.accelerometer else "no", *figures])
    return Table(f"{model}, on people who move", _HEADER, rows, _NOTES)


def _json(model: str, one: SetScore) -> str:
    head = {"model": model, "set": one.set_name, "people": one.people, "accelerometer": one.accelerometer}
    return json.dumps(head | asdict(one.score))
