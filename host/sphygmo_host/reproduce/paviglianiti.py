"""Table 2 of Paviglianiti et al. 2020: networks fitted to 40 minutes of one person."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple
from itertools import islice
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.errors import InputError
from sphygmo_host.reproduce.study import Study
from sphygmo_host.table import Table, pair
from sphygmo_train.examples.prepared import Prepared, load_prepared
from sphygmo_train.examples.waveforms import make_example, split_in_time
from sphygmo_train.models.deep.recipes import LstmRecipe
from sphygmo_train.models.jobs import train_waveform_model
from sphygmo_train.models.nnoe.recipe import NnoeRecipe
from sphygmo_train.scoring.waveform_scores import score_same_record

_SAMPLES, _RECORDS, _UNSEEN_RECORDS, _UNSEEN_SAMPLES = 300_000, 2, 10, 120 * RATE_HZ
_PAPERS_ORDER, _ITERATIONS, _STEPS = 6, 30, 100
_PUBLISHED = {
    "nnoe-ppg": ("5.80", "0.69 / 2.36"),
    "nnoe-ecg": ("2.42", "0.70 / 1.26"),
    "nnoe-both": ("", ""),
    "lstm-ppg": ("5.35", "5.26 / 1.51"),
    "lstm-ecg": ("7.43", "12.72 / 5.54"),
}


def tables(study: Study) -> Iterator[Table]:
    records = list(islice(_long_records(study), _RECORDS))
    if not records:
        raise InputError("the index has no record with 40 minutes of PPG, ECG and believable arterial pressure")
    unseen = [load_prepared(entry.path) for entry in study.records("test", _UNSEEN_RECORDS)]
    rows = []
    for name, (rmse, errors) in _PUBLISHED.items():
        own, new = np.mean([_fit_and_score(study, name, record, unseen) for record in records], axis=0)
        rows.append([name, f"{own[0]:.2f}", rmse, pair(own[1:3], 2), errors, f"{new[0]:.2f}", pair(new[1:3], 2)])
    rows.append(
        ["the training part's mean", f"{own[3]:.2f}", "", pair(own[4:], 2), "", f"{new[3]:.2f}", pair(new[4:], 2)]
    )
    yield Table(
        f"Paviglianiti's protocol, the mean of {' and '.join(r.name for r in records)}: a float model for each, on "
        f"the first two thirds of 40 minutes, scored on the last sixth. NNOE of order {_PAPERS_ORDER}, "
        f"{study.steps(_ITERATIONS)} iterations; LSTM, {10 * study.steps(_STEPS)} steps. SBP / DBP errors are of "
        f"pressures averaged over the whole part. New people are {len(unseen)} test records, with no calibration. "
        "mmHg.",
        ("model", "waveform RMSE", "paper", "SBP / DBP error", "paper", "new people: RMSE", "SBP / DBP error"),
        rows,
    )


def _long_records(study: Study) -> Iterator[Prepared]:
    """The index is searched from its end, since checking a record means reading it."""
    for entry in reversed(study.entries):
        if entry.set_name not in ("mimic2", "vitaldb"):
            with suppress(InputError):
                prepared = load_prepared(entry.path)
                usable = make_example(prepared, (Signal.PPG, Signal.ECG), 1).usable[:_SAMPLES]
                if len(usable) == _SAMPLES and usable.mean() > 0.7:
                    yield prepared


def _fit_and_score(study: Study, name: str, record: Prepared, unseen: list[Prepared]) -> list[list[float]]:
    """The measures on the record's own test part, then their mean over the new people."""
    recipe = (
        study.recipe(
            name,
            NnoeRecipe,
            order=_PAPERS_ORDER,
            sequences=200,
            max_iterations=study.steps(_ITERATIONS),
            output_decay=0.03,
        )
        if name.startswith("nnoe")
        else study.recipe(name, LstmRecipe, epochs=10, steps_per_epoch=study.steps(_STEPS))
    )
    own, *others = (make_example(prepared, recipe.signals, recipe.input_mean_samples) for prepared in (record, *unseen))
    training, validation, test = split_in_time(own.part(0, _SAMPLES), record.name)
    with tempfile.TemporaryDirectory() as folder:
        model = train_waveform_model(recipe, [training], [validation], Path(folder))
    parts = (test, *(other.part(0, _UNSEEN_SAMPLES) for other in others))
    first, *rest = (astuple(score_same_record(model, training, part, recipe.output_mean_samples)) for part in parts)
    return [list(first), np.nanmean(rest, axis=0).tolist()]
