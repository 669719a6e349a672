"""From models and an index's records to one result, which sets the models side by side."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import load_bundle, shipped_models
from sphygmo_edge.inference.manifest import Manifest
from sphygmo_host.report.result import ModelResult, Result, Run
from sphygmo_host.verdicts import Check, Limits, check_regression, check_score, trained_on_words
from sphygmo_train.data.index import Entry
from sphygmo_train.data.reference import ReferenceKind
from sphygmo_train.data.workers import Workers
from sphygmo_train.scoring.evaluation import Evaluation, Scored, recorded_mean_mmhg, score_study, training_mean_mmhg
from sphygmo_train.scoring.scoreboard import compare_models


def compare(
    plans: Sequence[Evaluation],
    entries: Sequence[Entry],
    training: Sequence[Entry],
    workers: Workers,
    both_cuffs: bool,
    remarks: Sequence[str] = (),
) -> Result:
    """Score each plan's model on `entries`. `training` gives the mean for a model whose card has none."""
    bundles = [load_bundle(plan.model) for plan in plans]
    for bundle in bundles:
        start_estimator(bundle)
    manifests = [bundle.manifest for bundle in bundles]
    names = _distinct([manifest.name for manifest in manifests], [plan.model for plan in plans])
    evaluations, words, warnings = [], [], []
    for plan, manifest, name in zip(plans, manifests, names, strict=True):
        mean_mmhg = recorded_mean_mmhg(manifest) or (training_mean_mmhg(training, workers) if training else None)
        if plan.every_min is None and mean_mmhg is None:
            raise InputError(
                "without a calibration the baseline is the training mean, and the index has no train records"
            )
        evaluations.append(replace(plan, model=full_name(plan.model), mean_mmhg=mean_mmhg))
        seen, warned = trained_on(manifest, name, entries)
        words.append([*remarks, *seen])
        warnings += warned
    real = [replace(evaluation, cuff_sd_mmhg=REAL_CUFF_SD_MMHG) for evaluation in evaluations] * both_cuffs
    scored = score_study([*evaluations, *real], entries, workers)
    runs = side_by_side(scored[: len(plans)], names, words, len(entries))
    if not both_cuffs or all(run.board.references == [ReferenceKind.CUFF] for run in runs):
        return Result("evaluate", list(map(ModelResult, runs)), warnings=warnings)
    real_runs = side_by_side(scored[len(plans) :], names, words, len(entries))
    return Result("evaluate", list(map(ModelResult, runs, real_runs)), warnings=warnings)


def full_name(model: str) -> str:
    """A name or a path by which a worker in another folder finds the model."""
    return model if model in shipped_models() else str(Path(model).absolute())


def trained_on(manifest: Manifest, name: str, entries: Sequence[Entry]) -> tuple[list[str], list[str]]:
    """If the model has seen any of these people: a remark for its protocol, and a warning, which is also printed."""
    scored = ((entry.person, entry.path.name) for entry in entries)
    if (words := trained_on_words(name, manifest.training.people, scored)) is None:
        return [], []
    remark, warning = words
    print(f"warning: {warning}", file=sys.stderr)
    return [remark], [warning]


def side_by_side(
    scored: Sequence[Scored], names: Sequence[str], remarks: Sequence[Sequence[str]], listed: int
) -> list[Run]:
    """A scoreboard for each model. All but the first have their paired difference from it."""
    runs: list[Run] = []
    for one, name, words in zip(scored, names, remarks, strict=True):
        board = one.scoreboard(name, listed, words)
        difference = compare_models(one.records, runs[0].records, names[0]) if runs else None
        runs.append(Run(replace(board, difference=difference), one.records))
    return runs


def checked(result: Result, limits: Limits) -> Result:
    """The limits apply to each model's headline. A baseline is compared with the top level of scores.json."""
    checks: list[Check] = []
    for model in result.models:
        checks += check_score(model.headline.subject, model.headline.board.score, limits)
        checks += check_regression(model.run.subject, model.run.board.score, limits)
    return replace(result, checks=checks)


def _distinct(names: Sequence[str], given: Sequence[str]) -> list[str]:
    """Models that share a name go by what the user called them, and then by their place."""
    called = [name if names.count(name) == 1 else text for name, text in zip(names, given, strict=True)]
    return [name if called.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(called, start=1)]
