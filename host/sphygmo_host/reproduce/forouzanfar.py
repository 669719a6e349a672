"""Tables I and II of Forouzanfar et al. 2010, on real recordings and, apart from them, on simulated people."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from operator import attrgetter
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sphygmo_edge.cuff.methods import KIND, MAXIMUM_AMPLITUDE, Method, load_method, maximum_amplitude
from sphygmo_host.table import Table, pair
from sphygmo_train.data.index import Entry
from sphygmo_train.models.cuff.cases import Case, read_cases, simulate_cases, simulate_record
from sphygmo_train.models.cuff.fit import Schedule, fit_pair, split_people
from sphygmo_train.models.optimize.trainers import TRAINERS
from sphygmo_train.models.perceptron import Matrix

_PEOPLE, _SWEEPS, _SEED = 85, 5, 2010
_PUBLISHED = {
    MAXIMUM_AMPLITUDE: ("8.18 / 7.61", "12.03 / 9.08", "", ""),
    "sd-vlr": ("7.19 / 6.44", "10.71 / 8.17", "597 / 689", "15.2 / 17.8"),
    "sd-vlrm": ("7.00 / 6.29", "10.10 / 8.40", "273 / 351", "6.7 / 8.5"),
    "resilient": ("6.90 / 5.83", "9.90 / 7.34", "194 / 163", "5.5 / 4.8"),
    "bfgs": ("6.91 / 6.32", "10.24 / 8.03", "379 / 264", "28.6 / 20.7"),
    "one-step-secant": ("6.98 / 6.02", "10.21 / 7.58", "137 / 163", "9.6 / 11.3"),
    "levenberg-marquardt": ("7.76 / 6.54", "10.81 / 8.38", "110 / 107", "6.9 / 6.7"),
    "fletcher-reeves": ("7.28 / 5.95", "10.61 / 7.59", "132 / 136", "8.8 / 9.0"),
    "polak-ribiere": ("7.04 / 5.88", "10.43 / 7.50", "129 / 140", "8.9 / 9.7"),
    "powell-beale": ("7.26 / 5.91", "10.56 / 7.64", "124 / 133", "8.8 / 9.2"),
    "scaled-conjugate": ("7.02 / 6.24", "10.36 / 7.96", "140 / 150", "8.3 / 8.9"),
}
_HEADER = ("method", "MAE", "SD", "iterations", "time, s", "paper: MAE", "SD", "iterations", "time, s")
Fitter = Callable[[list[Case]], Method]


def tables(entries: Sequence[Entry], recordings: Path | None) -> Iterator[Table]:
    if recordings is not None:
        yield from _real_tables(recordings)
    if entries:
        yield from _simulated_tables(entries)


def _real_tables(recordings: Path) -> Iterator[Table]:
    cases = read_cases(recordings)
    yield _trainer_table("Real recordings, one person left out at a time", cases, attrgetter("person"))
    rows = _shipped_rows(cases)
    if len({case.rig for case in cases if case.envelope}) > 2:
        errors_mmhg = _leave_one_out(cases, attrgetter("rig"), _fit_ratios)
        rows.insert(0, ("max-amplitude, ratios fitted with the rig left out", *_measures(errors_mmhg)))
    yield Table(f"Real recordings, the shipped methods: {_answered(cases)}", _HEADER[:3], rows)
    if len({case.rig for case in cases if case.envelope}) > 2:
        yield _trainer_table("Real recordings, one rig left out at a time", cases, attrgetter("rig"))
    if fitted := read_cases(recordings, fitted_scale=True):
        title = f"Recordings whose scale was fitted to their readings (robustness, not accuracy): {_answered(fitted)}"
        yield Table(title, _HEADER[:3], _shipped_rows(fitted))


def _simulated_tables(entries: Sequence[Entry]) -> Iterator[Table]:
    """A simulated person is one record's arterial line and one arm. No two share a `person` of the index."""
    firsts = {
        entry.person: entry for entry in reversed(entries) if entry.split != "test" and entry.set_name == "mimic2"
    }
    others = {entry.person: entry for entry in entries if entry.split != "test"}
    cases: list[Case] = []
    for entry in (firsts | {person: e for person, e in others.items() if person not in firsts}).values():
        if len(cases) < _PEOPLE * _SWEEPS:
            cases += simulate_record(entry, _SWEEPS, _SEED, one_arm=True)
    yield _trainer_table("Simulated cuffs, one person left out at a time", cases, attrgetter("person"))
    if tested := [entry for entry in entries if entry.split == "test" and entry.set_name in ("mimic2", "vitaldb")]:
        cases = simulate_cases(tested, _SWEEPS, _SEED)
        yield Table(
            f"Simulated cuffs of the test people, the shipped methods: {_answered(cases)}",
            _HEADER[:3],
            _shipped_rows(cases),
        )


def _answered(cases: Sequence[Case]) -> str:
    people = len({case.person for case in cases})
    return f"{sum(case.envelope is not None for case in cases)} of {len(cases)} sweeps answered, {people} people"


def _errors_mmhg(cases: Sequence[Case], method: Method) -> Matrix:
    return np.array(
        [np.subtract(method(c.envelope), (c.sbp_mmhg, c.dbp_mmhg)) for c in cases if c.envelope is not None]
    )


def _measures(errors_mmhg: Matrix) -> tuple[str, str]:
    return pair(np.abs(errors_mmhg).mean(axis=0), 2), pair(errors_mmhg.std(axis=0), 2)


def _shipped_rows(cases: Sequence[Case]) -> list[tuple[str, ...]]:
    methods: dict[str, Method] = {
        "max-amplitude, 0.55 / 0.82 (the default)": maximum_amplitude,
        "max-amplitude, 0.55 / 0.75": partial(maximum_amplitude, diastolic_percent=75),
        f"{KIND}, int8": load_method(KIND),
    }
    return [(name, *_measures(_errors_mmhg(cases, method))) for name, method in methods.items()]


def _leave_one_out(cases: Sequence[Case], group: Callable[[Case], str], fit: Fitter) -> Matrix:
    usable = [case for case in cases if case.envelope is not None]
    return np.vstack(
        [
            _errors_mmhg([c for c in usable if group(c) == left], fit([c for c in usable if group(c) != left]))
            for left in sorted(set(map(group, usable)))
        ]
    )


def _fit_mean(cases: list[Case]) -> Method:
    sbp_mmhg, dbp_mmhg = np.mean([(case.sbp_mmhg, case.dbp_mmhg) for case in cases], axis=0).tolist()
    return lambda _: (sbp_mmhg, dbp_mmhg)


def _fit_ratios(cases: list[Case]) -> Method:
    methods = [
        partial(maximum_amplitude, systolic_percent=systolic, diastolic_percent=diastolic)
        for systolic, diastolic in product(range(40, 71), range(60, 93, 2))
    ]
    return min(methods, key=lambda method: float(np.abs(_errors_mmhg(cases, method)).mean()))


def _trainer_row(name: str, cases: Sequence[Case], group: Callable[[Case], str]) -> tuple[str, ...]:
    rng = np.random.default_rng(_SEED)
    efforts = []

    def fit(others: list[Case]) -> Method:
        sbp, dbp = fit_pair(Schedule(TRAINERS[name]), *split_people(others, rng), rng)
        efforts.append((sbp.fit.iterations, dbp.fit.iterations, sbp.time_s, dbp.time_s))
        return lambda envelope: (sbp.pressure_mmhg(envelope), dbp.pressure_mmhg(envelope))

    measures = _measures(_leave_one_out(cases, group, fit))
    effort = np.mean(efforts, axis=0)
    return (name, *measures, pair(effort[:2], 0), pair(effort[2:], 3), *_PUBLISHED[name])


def _trainer_table(title: str, cases: Sequence[Case], group: Callable[[Case], str]) -> Table:
    rows = [
        ("guessing the mean", *_measures(_leave_one_out(cases, group, _fit_mean)), *[""] * 6),
        (MAXIMUM_AMPLITUDE, *_measures(_errors_mmhg(cases, maximum_amplitude)), "", "", *_PUBLISHED[MAXIMUM_AMPLITUDE]),
        *(_trainer_row(name, cases, group) for name in tqdm(TRAINERS, "trainers", disable=None)),
    ]
    return Table(f"{title}: {_answered(cases)}. SBP / DBP, mmHg.", _HEADER, rows)
