"""Trailing windows as the device makes them, with the true pressures of their beats."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.inputs.sample_windows import Codes
from sphygmo_edge.estimators.inputs.windows import WindowInputs
from sphygmo_edge.inference.declaration import signals_of
from sphygmo_edge.inference.presets import named_inputs
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.cache import cached
from sphygmo_train.data.index import Entry
from sphygmo_train.data.reference import ArterialBeats, Floats
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.prepared import Prepared, load_prepared
from sphygmo_train.examples.rows import Examples

_PULSE_LAG_S = 0.2
"""A pulse is given the arterial beat that peaks nearest to this long before its upstroke."""
_SEGMENT_BEATS, _FILE_STRIDE_S = 3, 6


@dataclass(frozen=True)
class WindowExamples:
    inputs: dict[str, Codes]
    targets_mmhg: Floats
    """Examples × beats × (SBP, DBP, MAP). A segment has one row: the mean of its last three beats."""
    t_s: Floats
    record: NDArray[np.intp]
    """Which record each is from; those of one record stand together, in order of time."""

    def __len__(self) -> int:
        return len(self.t_s)

    @property
    def newest_mmhg(self) -> Floats:
        """SBP and DBP of each window's newest beat."""
        return self.targets_mmhg[:, -1, :2].astype(np.float64)

    @property
    def since_start_s(self) -> Floats:
        """For each example, the time since the first example of its record."""
        return np.asarray(self.t_s - self.t_s[np.searchsorted(self.record, self.record)])

    def record_means(self, values: Floats, others: "WindowExamples") -> Floats:
        """For each of `others`, the mean of `values` over our examples of its record, or over all if there are none."""
        means = {record: values[self.record == record].mean(axis=0) for record in np.unique(self.record)}
        return np.array([means[record] if record in means else values.mean(axis=0) for record in others.record])

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "WindowExamples":
        inputs = {name: codes[rows] for name, codes in self.inputs.items()}
        return WindowExamples(inputs, self.targets_mmhg[rows], self.t_s[rows], self.record[rows])

    def during(self, start_share: float, stop_share: float, gap_s: float = 0) -> "WindowExamples":
        """The examples that end between these two shares of their record's length.

        Those of the first `gap_s` are left out, so that no window reaches back into the part before.
        """
        ends_s = np.zeros(self.record.max() + 1)
        np.maximum.at(ends_s, self.record, self.t_s)
        end_s = ends_s[self.record]
        return self.take((self.t_s > start_share * end_s + gap_s) & (self.t_s <= stop_share * end_s))

    def shuffled_parts(self, shares: Sequence[float], seed: int) -> list["WindowExamples"]:
        """Deal the examples at random into parts with these shares, whatever their record and time."""
        dealt = np.random.default_rng(seed).choice(len(shares), len(self), p=shares)
        return [self.take(dealt == part) for part in range(len(shares))]

    @staticmethod
    def join(parts: Sequence["WindowExamples"]) -> "WindowExamples":
        return WindowExamples(
            {name: np.concatenate([part.inputs[name] for part in parts]) for name in parts[0].inputs},
            np.concatenate([part.targets_mmhg for part in parts]),
            np.concatenate([part.t_s for part in parts]),
            np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        )


def gather_windows(
    entries: Sequence[Entry], sizes: Mapping[str, int], stride_s: int, most: int, workers: Workers
) -> tuple[list[Entry], WindowExamples]:
    """The records that could be used, and their examples. To bound the memory, each gives its share of `most`."""
    work = partial(load_windows, dict(sizes), stride_s, -(-most // len(entries)))
    used, parts = zip(*workers.map(work, entries, "preparing"), strict=True)
    return list(used), WindowExamples.join(parts)


def load_windows(sizes: dict[str, int], stride_s: int, most: int, entry: Entry) -> WindowExamples:
    label = f"windows {sizes} {stride_s}"
    arrays = cached(entry.path, label, lambda: _make_windows(load_prepared(entry.path), sizes, stride_s))
    count = len(arrays["t_s"])
    examples = WindowExamples(
        {name: arrays[name] for name in sizes}, arrays["targets_mmhg"], arrays["t_s"], np.zeros(count, np.intp)
    )
    return examples.take(np.linspace(0, count - 1, min(count, most)).astype(np.intp))


def _make_windows(prepared: Prepared, sizes: Mapping[str, int], stride_s: int) -> Arrays:
    declared = named_inputs(sizes)
    inputs = WindowInputs(declared)
    rows: list[Arrays] = []
    each_beat = any(one.is_features for one in declared)
    for count, (second, good) in enumerate(prepared.seconds(signals_of(declared))):
        inputs.advance(second, good)
        if count % stride_s or not inputs.ready:
            continue
        targets_mmhg = _targets_mmhg(prepared, np.array(inputs.upstrokes()) / RATE_HZ, second.t_s, each_beat)
        if not np.isnan(targets_mmhg).any():
            codes = {name: window[0] for name, window in inputs.windows().items()}
            rows.append(codes | {"targets_mmhg": targets_mmhg.astype(np.float32), "t_s": np.array(second.t_s)})
    if not rows:
        raise InputError(f"record {prepared.name} has no good signal beside a believable reference")
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def _targets_mmhg(prepared: Prepared, upstrokes_s: Floats, t_s: float, each_beat: bool) -> Floats:
    """A row of SBP, DBP and MAP for each beat, or one for them all. They are NaN where the reference has none."""
    if (beats := prepared.arterial_beats) is None:
        return np.tile(prepared.pressures_at_mmhg(t_s), (len(upstrokes_s) if each_beat else 1, 1))
    matched = _nearest_beats(beats, upstrokes_s - _PULSE_LAG_S)
    if not each_beat:
        matched = np.maximum(matched - np.arange(_SEGMENT_BEATS), 0)
    if not len(beats.t_s) or not beats.believable[matched].all() or abs(beats.t_s[matched.max()] - t_s) >= 5:
        return np.full((1, 3), np.nan)
    rows_mmhg = np.column_stack((beats.sbp_mmhg[matched], beats.dbp_mmhg[matched], beats.map_mmhg[matched]))
    return rows_mmhg if each_beat else np.asarray(rows_mmhg.mean(axis=0, keepdims=True))


def _nearest_beats(beats: ArterialBeats, times_s: Floats) -> NDArray[np.intp]:
    return np.searchsorted((beats.t_s[1:] + beats.t_s[:-1]) / 2, times_s)


def named_examples(entries: Sequence[Entry], sizes: Mapping[str, int], most: int, workers: Workers) -> Examples:
    """At most about `most` examples of the named inputs, for a file."""
    used, examples = gather_windows(entries, sizes, _FILE_STRIDE_S, most, workers)
    record, person, split = np.array([(one.path.name, one.person, one.split) for one in used])[examples.record].T
    labels = {"record": record, "person": person, "split": split, "t_s": examples.t_s}
    return Examples(examples.inputs, {"pressure_mmhg": examples.targets_mmhg[:, -1], **labels})
