"""Examples for a declared model: its inputs as the device makes them, and what its network should answer."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.inputs.windows import WindowInputs
from sphygmo_edge.inference.declaration import VALUES, Declaration, signals_of
from sphygmo_train.data.index import Entry, read_index
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.prepared import Prepared, load_prepared
from sphygmo_train.examples.rows import Examples, collect_examples, with_calibrations
from sphygmo_train.examples.waveforms import make_example

_MIN_STRIDE_S, _MIN_TRUTH_S = 2, 3


def learning_entries(index: Path) -> list[Entry]:
    """The records that a model may learn from, which are all but the test's."""
    if not (entries := [entry for entry in read_index(index) if entry.split != "test"]):
        raise InputError(f"{index} has no train or validation records")
    return entries


def gather_examples(declaration: Declaration, entries: Sequence[Entry], most: int, workers: Workers) -> Examples:
    """At most about `most` examples, an equal share from each record. docs/own-model.md lists their labels."""
    work = partial(_examples_of, declaration, -(-most // len(entries)))
    made = sorted(workers.map(work, entries, "preparing"), key=lambda pair: (pair[0].person, pair[0].start_s or 0))
    examples = Examples.join([part for _, part in made])
    labels, output = examples.labels, declaration.output
    continuous, wanted_mmhg = labels.pop("continuous"), labels["pressure_mmhg"]
    if declaration.compares:
        # A continuous reference calibrates its own record. Cuff readings serve all the visits of their person.
        new_record, new_person = (labels[name][1:] != labels[name][:-1] for name in ("record", "person"))
        groups = np.cumsum([False, *(new_person | new_record & (continuous[1:] | continuous[:-1]))])
        examples, partners = with_calibrations(examples, declaration.inputs, groups)
        labels |= {f"calibration_{name}": labels[name][partners] for name in ("record", "t_s", "pressure_mmhg")}
        if output.kind == "change":
            wanted_mmhg = wanted_mmhg - wanted_mmhg[partners]
    wanted_mmhg = (
        labels.pop("wave_mmhg") if output.kind == "wave" else wanted_mmhg[:, [*map(VALUES.index, output.values)]]
    )
    labels["target"] = ((wanted_mmhg - output.offset) / output.scale).astype(np.float32)
    return examples


def _examples_of(declaration: Declaration, most: int, entry: Entry) -> Examples:
    prepared, inputs = load_prepared(entry.path), declaration.inputs
    known = np.repeat(np.isfinite(prepared.windows_mmhg[:, 0]), WINDOW_S)
    chosen = set(np.flatnonzero(known)[:: max(math.ceil(known.sum() / most), _MIN_STRIDE_S)].tolist())
    examples = collect_examples(inputs, prepared.seconds(signals_of(inputs)), lambda t_s: int(t_s) in chosen)
    times_s = examples.labels["t_s"]
    span_s = max(_MIN_TRUTH_S, *(one.seconds or 0 for one in inputs))
    truths = {"pressure_mmhg": np.array([_truth_mmhg(prepared, t_s, span_s) for t_s in times_s]).reshape(-1, 3)}
    if declaration.output.kind == "wave":
        truths["wave_mmhg"] = _waves_mmhg(declaration, prepared, times_s)
    same = {"record": entry.name, "person": entry.person, "split": entry.split}
    examples.labels.update({name: np.full(len(times_s), text) for name, text in same.items()})
    examples.labels.update(truths, continuous=np.full(len(times_s), not len(prepared.cuff_readings)))
    if not (usable := np.isfinite(np.hstack([*truths.values()])).all(axis=1)).any():
        raise InputError(f"record {prepared.name} has no {span_s:g} s of good signal beside a believable reference")
    return examples.take(usable)


def _truth_mmhg(prepared: Prepared, end_s: float, span_s: float) -> Floats:
    """SBP, DBP and MAP: the mean of the window's beats if the reference has beats. It is NaN at an artefact."""
    if (beats := prepared.arterial_beats) is None:
        return prepared.pressures_at_mmhg(end_s)
    first, end = np.searchsorted(beats.t_s, [end_s - span_s, end_s])
    used = first + np.flatnonzero(beats.believable[first:end])
    if not len(used) or 5 * len(used) < 4 * (end - first):
        return np.full(3, np.nan)
    return np.array([mmhg[used].mean() for mmhg in (beats.sbp_mmhg, beats.dbp_mmhg, beats.map_mmhg)])


def _waves_mmhg(declaration: Declaration, prepared: Prepared, times_s: Floats) -> Floats:
    """The pressure wave beside each window of the first input, shifted as `make_example` does."""
    if prepared.arterial_beats is None:
        raise InputError(f"record {prepared.name} has no pressure wave, which a model that gives one learns from")
    example, rate_hz = make_example(prepared, signals_of(declaration.inputs), 1), declaration.wave_rate_hz
    newest = np.ceil(times_s) * RATE_HZ - 1 - WindowInputs(declaration.inputs).delay_samples
    samples = round(rate_hz * (declaration.inputs[0].seconds or 0))
    places = newest[:, None] + np.arange(1 - samples, 1) * RATE_HZ / rate_hz
    wave_mmhg = np.where(example.usable, example.target_mmhg, np.nan)
    return np.asarray(np.interp(places, np.arange(len(wave_mmhg)), wave_mmhg))
