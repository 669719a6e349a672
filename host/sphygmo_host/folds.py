"""Cross-validation by person: is a model that is tuned on a study better, on people whom it was not tuned on?"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_edge.inference.manifest import FILE_NAME
from sphygmo_host import study
from sphygmo_host.report.result import ModelResult, Result
from sphygmo_quantize.converter import Scheme
from sphygmo_quantize.kinds import quantize_models
from sphygmo_quantize.writer import write_bundle
from sphygmo_train.models.jobs import TrainingData, train_recipe, training_entries
from sphygmo_train.models.recipe import Recipe
from sphygmo_train.scoring.evaluation import Evaluation, Scored, recorded_mean_mmhg, score_study


def cross_validate(recipe: Recipe, data: TrainingData, folds: int, expires: bool) -> Result:
    """Deal the people into folds. Each fold is scored by an int8 model that was tuned on all the others."""
    if data.start_from is None or data.index is None:
        raise InputError("--folds compares a tuned model with the one it started from: give --from and --index")
    start = Path(data.start_from)
    if start.is_dir() and not any((folder / FILE_NAME).is_file() for folder in (start, start / "bundle")):
        raise InputError(f"--folds scores int8 models; first run: sphygmo quantize {start}")
    manifest, entries = load_bundle(str(data.start_from)).manifest, training_entries(recipe, data)
    if Signal.CUFF in manifest.signals:
        raise InputError("--folds is for models that follow the pulse; without it, both errors are printed for a cuff")
    people = sorted({entry.person for entry in entries})
    if len(people) < folds:
        raise InputError(
            f"--folds {folds} needs as many people, and the index has {len(people)} outside its test split"
        )
    remarks, warnings = study.trained_on(manifest, manifest.name, entries)
    plan = Evaluation(
        study.full_name(str(data.start_from)),
        mean_mmhg=recorded_mean_mmhg(manifest),
        cuff_sd_mmhg=REAL_CUFF_SD_MMHG,
        expires=expires,
    )
    held_outs, before, after = [frozenset(people[i::folds]) for i in range(folds)], Scored(plan), Scored(plan)
    with tempfile.TemporaryDirectory() as scratch:
        folders, models = [Path(scratch, str(fold)) for fold in range(folds)], []
        for number, (folder, held_out) in enumerate(zip(folders, held_outs, strict=True), start=1):
            print(f"fold {number} of {folds}: tuning on {len(people) - len(held_out)} people", file=sys.stderr)
            models.append(train_recipe(recipe, replace(data, held_out=held_out), folder))
        for model, quantized, folder, held_out in zip(
            models, quantize_models(models, Scheme()), folders, held_outs, strict=True
        ):
            write_bundle(model.card, quantized, folder / "bundle", {})
            unseen = [entry for entry in entries if entry.person in held_out]
            scored = score_study([plan, replace(plan, model=str(folder))], unseen, data.workers)
            before.add(scored[0])
            after.add(scored[1])
    names = [manifest.name, models[0].card.name + " again" * (models[0].card.name == manifest.name)]
    words = [*remarks, f"in {folds} folds by person"]
    runs = study.side_by_side([before, after], names, [words, words], len(entries))
    return Result("cross-validation", list(map(ModelResult, runs)), warnings=warnings)


def conclusion(result: Result) -> str:
    """It counts as better only if the whole 95 % range of the difference is."""
    before, after = (model.run.board for model in result.models)
    highs_mmhg = after.difference.interval_mmhg[1] if after.difference and after.difference.interval_mmhg else [0, 0]
    better = [name for name, high_mmhg in zip(("SBP", "DBP"), highs_mmhg, strict=True) if high_mmhg < 0]
    verdict = f"better than {before.model} in {' and '.join(better)}" if better else f"not better than {before.model}"
    return f"On people whom it was not tuned on, the tuned model is {verdict}{'' if better else ' beyond chance'}."
