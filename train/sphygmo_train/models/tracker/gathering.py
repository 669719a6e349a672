"""From an index's records to one source of training examples, whatever their references are."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.cache import cached
from sphygmo_train.data.index import Entry, by_person
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.data.visits import VisitClock
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.prepared import load_prepared
from sphygmo_train.models.tracker.cuff_histories import CuffHistory, CuffSampler, cuff_history
from sphygmo_train.models.tracker.histories import RecordWindows, load_history
from sphygmo_train.models.tracker.history_file import HistoryFile
from sphygmo_train.models.tracker.recipe import TrackerRecipe
from sphygmo_train.models.tracker.sampling import ExampleSampler, TrackerExamples

_WINDOWS_PER_LABEL = 30
"""Neighbouring windows tell much the same, so five minutes of a continuous reference count as one cuff reading."""


@dataclass(frozen=True)
class Gathered:
    used: list[Entry]
    sources: list[tuple[ExampleSampler | CuffSampler, int]]
    """Each with the number of independent labels behind it."""

    @property
    def labels(self) -> int:
        return sum(labels for _, labels in self.sources)

    def sample(self, count: int, rng: np.random.Generator) -> TrackerExamples:
        if len(self.sources) == 1:
            return self.sources[0][0].sample(count, rng)
        counts = rng.multinomial(count, [labels / self.labels for _, labels in self.sources]).tolist()
        parts = [source.sample(n, rng) for (source, _), n in zip(self.sources, counts, strict=True) if n]
        return TrackerExamples(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))


def gather(recipe: TrackerRecipe, entries: Sequence[Entry], workers: Workers, histories: HistoryFile) -> Gathered:
    """Records with a continuous reference go into `histories`. Cuff readings are few, and stay in memory."""
    used, people, windows, continuous = set[Entry](), [], 0, set[str]()
    for variant in range(recipe.other_sensors + 1):
        visits: dict[Entry, tuple[CuffHistory, int]] = {}
        for entry, (history, readings) in workers.map(partial(_load, variant), entries, "preparing"):
            if len(readings):
                visits[entry] = cuff_history(history, readings), len(history.now) * WINDOW_S
                continue
            continuous.add(entry.set_name)
            if histories.add(entry.set_name, history):
                used.add(entry)
                windows += int(history.learnable.sum())
        for person in by_person(list(visits)):
            if len((joined := _on_one_clock(person, visits)).t_s) > 1:
                people.append(joined)
                used.update(person)
    sources: list[tuple[ExampleSampler | CuffSampler, int]] = []
    if shares := {name: share for name, share in recipe.shares.items() if name in continuous}:
        sources.append((ExampleSampler(histories, shares, recipe.lead_off_share), windows // _WINDOWS_PER_LABEL + 1))
    if people:
        sources.append((sampler := CuffSampler(people, recipe.cuff_sd_mmhg, recipe.lead_off_share), sampler.labels))
    if not sources:
        raise InputError("nobody has two cuff readings with a good pulse before them, so there is no change to learn")
    return Gathered([entry for entry in entries if entry in used], sources)


def _load(variant: int, entry: Entry) -> tuple[RecordWindows, Floats]:
    def readings() -> Arrays:
        return {"readings": load_prepared(entry.path).cuff_readings}

    return load_history(entry, variant), cached(entry.path, "cuff readings", readings)["readings"]


def _on_one_clock(person: Sequence[Entry], visits: dict[Entry, tuple[CuffHistory, int]]) -> CuffHistory:
    clock, parts = VisitClock(), []
    for entry in person:
        history, duration_s = visits[entry]
        try:
            parts.append(history.later_by(clock.start_s(entry, duration_s)))
        except InputError as error:
            print(f"left out: {entry.name}: {error}", file=sys.stderr)
    return CuffHistory.join(parts)
