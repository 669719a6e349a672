"""Table 2 of Paviglianiti et al. 2020: networks that turn one person's PPG or ECG into their pressure wave."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.declared import declared_network, wave_q31
from sphygmo_edge.estimators.inputs.sample_windows import real_values, sliding_windows
from sphygmo_edge.estimators.nnoe.estimator import NETWORK_ROLE, Int8Loop
from sphygmo_edge.estimators.nnoe.regressors import InputRegressors, NnoeSettings
from sphygmo_edge.signals.fiducial_points import Q31_PER_MMHG
from sphygmo_host.reproduce.runs import Run, finish, is_finished, write_bundles
from sphygmo_host.reproduce.study import Study
from sphygmo_host.table import Table, pair
from sphygmo_train.data.index import Entry
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.prepared import load_prepared
from sphygmo_train.examples.waveforms import Example, make_example, split_in_time
from sphygmo_train.models.deep.recipes import LstmRecipe
from sphygmo_train.models.jobs import train_waveform_model
from sphygmo_train.models.linear_filter import fit_linear_filter
from sphygmo_train.models.nnoe.recipe import NnoeRecipe
from sphygmo_train.scoring.waveform_scores import WaveformScore, score_same_record

_QUICK_RECORDS, _FULL_RECORDS = 2, 20
_PAPERS_SAMPLES = 300_000
_INPUT_MEAN_SAMPLES = 3
_CHECKED_SAMPLES = 60 * RATE_HZ
_LEAN_LSTM = {"units": 48, "hop_samples": 25}
_LSTM_TRAINING: dict[str, Any] = {
    "epochs": 8,
    "batch_size": 16,
    "learning_rate": 0.01,
    "warmup_share": 0.05,
    "output_mean_samples": 1,
}
_LSTM_STEPS = 50
_Split = tuple[Example, Example, Example]


@dataclass(frozen=True)
class _Row:
    name: str
    recipe: str
    published_rmse: str = ""
    published_errors: str = ""
    changes: Mapping[str, Any] = field(default_factory=dict)
    in_int8: bool = False


_ROWS = (
    _Row("nnoe-ppg", "nnoe-ppg", "5.80", "0.69 / 2.36"),
    _Row("nnoe-ecg", "nnoe-ecg", "2.42", "0.70 / 1.26", in_int8=True),
    _Row("nnoe-both", "nnoe-both"),
    _Row("nnoe-ppg-as-published", "nnoe-ppg", changes={"past_blocks": (), "output_mean_samples": 25}),
    _Row("lstm-ppg", "lstm-ppg", "5.35", "5.26 / 1.51", in_int8=True),
    _Row("lstm-ecg", "lstm-ecg", "7.43", "12.72 / 5.54"),
)


def tables(study: Study) -> Iterator[Table]:
    entries = study.steadiest("test", _FULL_RECORDS if study.full else _QUICK_RECORDS, one_a_person=True)
    if not entries:
        raise InputError(f"the index has no test record of {study.set_name} with 8 minutes of believable pressure")
    lines: dict[tuple[Signal, ...], list[WaveformScore]] = {}
    cells, nnoe_curves, lstm_curves = [], dict[str, Run](), dict[str, Run]()
    for row in _ROWS:
        if study.runs.is_passed_over(row.name):
            continue
        recipe = _recipe(study, row)
        splits = dict(study.workers.map(partial(_split, recipe.signals), entries, "preparing"))
        if recipe.signals not in lines:
            lines[recipe.signals] = [score_same_record(fit_linear_filter(a, b), a, c, 1) for a, b, c in splits.values()]
        runs = [run for entry, split in splits.items() if (run := _fit(study, row.name, recipe, entry, split))]
        if len(runs) < len(splits):
            continue
        scores = [_stored_score(run) for run in runs]
        cells.append(_cells(row.name, scores, lines[recipe.signals], row.published_rmse, row.published_errors))
        (nnoe_curves if isinstance(recipe, NnoeRecipe) else lstm_curves)[row.name] = runs[0]
        if row.in_int8:
            write_bundles(runs)
            scores = [
                score_same_record(partial(_int8_wave_mmhg, run), training, test, recipe.output_mean_samples)
                for run, (training, _, test) in zip(runs, splits.values(), strict=True)
            ]
            cells.append(_cells(f"{row.name}, in int8", scores, lines[recipe.signals]))
    for signals, scores in lines.items():
        cells.append(_cells("linear filter, " + " and ".join(map(str.upper, signals)), scores))
    if lines:
        medians = np.nanmedian([list(asdict(score).values())[3:] for score in next(iter(lines.values()))], axis=0)
        cells.append(["the training part's mean", f"{medians[0]:.2f}", "", pair(medians[1:], 2), "", ""])
    if nnoe_curves:
        study.draw_curves("paviglianiti", nnoe_curves, "mean squared error, mmHg²")
    if lstm_curves:
        study.draw_curves("paviglianiti-lstm", lstm_curves, "mean squared error, in units of (20 mmHg)²")
    yield Table(
        f"Paviglianiti's protocol on the {len(entries)} steadiest test records of {study.set_name}: a model for each, "
        "fitted to its first two thirds and scored on its last sixth. The figures are medians over the records. "
        "SBP / DBP errors are of pressures averaged over the whole scored part. mmHg.",
        ("model", "waveform RMSE", "paper", "SBP / DBP error", "paper", "beats the linear filter on"),
        cells,
    )


def _recipe(study: Study, row: _Row) -> NnoeRecipe | LstmRecipe:
    if row.recipe.startswith("lstm"):
        steps = study.steps(_LSTM_STEPS, _LSTM_STEPS)
        return study.recipe(row.recipe, LstmRecipe, _LEAN_LSTM, **_LSTM_TRAINING, steps_per_epoch=steps)
    recipe = study.recipe(row.recipe, NnoeRecipe, {}, one_record=True, **row.changes)
    return replace(recipe, max_iterations=study.steps(recipe.max_iterations, recipe.max_iterations))


def _split(signals: Sequence[Signal], entry: Entry) -> _Split:
    example = make_example(load_prepared(entry.path), signals, _INPUT_MEAN_SAMPLES)
    split = split_in_time(example.part(0, _PAPERS_SAMPLES), entry.path.name)
    if not all(len(part.usable_starts(12 * RATE_HZ)) for part in split):
        raise InputError(f"a part of record {entry.path.name} has no 12 s of good signal")
    return split


def _fit(study: Study, name: str, recipe: NnoeRecipe | LstmRecipe, entry: Entry, split: _Split) -> Run | None:
    training, validation, test = split
    run = study.runs.place(name, recipe, entry.path.name, [int(part.target_mmhg[part.usable].sum()) for part in split])
    if run is not None and not is_finished(run):
        print(f"training: {name} on {entry.path.name}", file=sys.stderr)
        model = train_waveform_model(recipe, [training], [validation], run.folder)
        score = score_same_record(model.output_mmhg, training, test, recipe.output_mean_samples)
        # The int8 loop is scored on the test part here, so a minute of input is enough for converting it.
        arrays = {k: v[:_CHECKED_SAMPLES] if k == "check_inputs" else v for k, v in model.trained.arrays.items()}
        finish(run, recipe, replace(model.trained, scores=asdict(score), arrays=arrays), 1)
    return run


def _stored_score(run: Run) -> WaveformScore:
    return WaveformScore(*(run.float_model.card.scores.get(name, np.nan) for name in WaveformScore.__annotations__))


def _int8_wave_mmhg(run: Run, example: Example) -> Floats:
    """The pressure wave of the free-running int8 loop, as the device computes it."""
    if run.float_model.card.kind == "lstm":
        network = declared_network(run.bundle)
        [window] = network.declaration.inputs
        codes = sliding_windows(window, example.waves_q31[window.signals[0]], network.output_size)
        return wave_q31(network.predict_mmhg({window.name: real_values(codes)})) / Q31_PER_MMHG
    settings = run.bundle.settings(NnoeSettings)
    loop = Int8Loop(run.bundle.networks[NETWORK_ROLE], settings)
    return loop.process(InputRegressors(settings).process(example.waves_q31)) / Q31_PER_MMHG


def _cells(
    name: str, scores: Sequence[WaveformScore], lines: Sequence[WaveformScore] = (), rmse: str = "", errors: str = ""
) -> list[str]:
    # A wave in which no beat was found counts as the worst, so that it cannot improve a median.
    values = [(s.rmse_mmhg, s.averaged_sbp_error_mmhg, s.averaged_dbp_error_mmhg) for s in scores]
    medians = np.median(np.where(np.isnan(values), np.inf, values), axis=0)
    wins = sum(ours.rmse_mmhg < line.rmse_mmhg for ours, line in zip(scores, lines, strict=False))
    return [name, f"{medians[0]:.2f}", rmse, pair(medians[1:], 2), errors, f"{wins} of {len(lines)}" if lines else ""]
