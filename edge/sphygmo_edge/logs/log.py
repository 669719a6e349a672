"""A sensor log as signals, read in pieces so that memory does not grow with its length."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import MAX_RATE_HZ, MIN_RATE_HZ, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.clock import RESET_GAP_S
from sphygmo_edge.logs.columns import is_usable, plan_columns
from sphygmo_edge.logs.laid_out import table_of_lines
from sphygmo_edge.logs.lines import read_line_blocks
from sphygmo_edge.logs.plan import SURE_QUALITY, ColumnPlan
from sphygmo_edge.logs.roles import Hints, list_names
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.sampling import Candidate, Values
from sphygmo_edge.logs.table import NumberTable
from sphygmo_edge.logs.tracks import side_by_side, time_tracks
from sphygmo_edge.signals.channel_detection import (
    FASTEST_BPM,
    SLOWEST_BPM,
    SOME_QUALITY,
    find_samples_per_beat,
    is_counter,
)

_STRETCH_S = 30
_EVERY_STRETCH_S, _SEARCHED_S = 600, 3 * 3600
"""Pulses are sought in every stretch of the first ten minutes, and then in every tenth stretch for three hours."""
_ENOUGH_STRETCHES = 4
_COMMON_RATES_HZ = (20, 25, 30, 32, 50, 60, 64, 100, 125, 128, 200, 250, 256, 400, 500, 512, 1000, 1024, 2000)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before an error's message, unless it is there."""
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error


def read_text_table(path: Path, hints: Hints) -> NumberTable:
    with naming(path):
        return table_of_lines(lambda: read_line_blocks(path), hints)


class Log:
    """A table whose time is known. Its `sources` are the columns that may hold signals."""

    def __init__(self, table: NumberTable, hints: Hints) -> None:
        self.table, self._hints = table, hints
        self._tracks = time_tracks(table, hints)
        self._track_of = {source.index: track for track in self._tracks for source in track.sources}
        self.sources = sorted((s for track in self._tracks for s in track.sources), key=lambda source: source.index)
        self.timing = min(self._tracks, key=lambda track: track.late_s).timing
        self.notes: list[str] = []
        """What was passed over in the last reading of the whole log."""
        refuse_unusable_rates(self.sources, self.timing.column is not None)

    def values(self, sources: Sequence[Candidate]) -> Iterator[Values]:
        """The samples of those columns, piece by piece."""
        yield from side_by_side(self._tracks, sources)
        self.notes = list(self.table.notes)
        if resets := max(track.resets for track in self._tracks):
            count = "once" if resets == 1 else f"{resets} times"
            length = "" if self.timing.wall else f", which is taken as a gap of {RESET_GAP_S:g} s"
            self.notes.append(f"the time goes back {count}, as after a board's reset{length}")

    def find_signals(self) -> ColumnPlan:
        """They are judged on the first stretch with good pulses, which may be long after the start."""
        best, best_score, with_beats = ColumnPlan(), -1.0, 0
        for seconds, stretch in self._stretches():
            plan = plan_columns(self.sources, stretch, self._hints)
            has_beats = plan.quality >= SOME_QUALITY
            # A short last stretch is weak evidence.
            score = (plan.quality + 0.5 * (has_beats and plan.complete)) * min(seconds / _STRETCH_S + 0.5, 1)
            if plan.columns and score > best_score:
                best, best_score = plan, score
            with_beats += has_beats
            if (plan.quality >= SURE_QUALITY and plan.complete) or with_beats >= _ENOUGH_STRETCHES:
                break
        self._refuse_doubtful(best)
        return best

    def _refuse_doubtful(self, plan: ColumnPlan) -> None:
        usable = list(filter(is_usable, self.sources))
        for source in plan.doubted_sources() if plan.columns else usable[:3]:
            track = self._track_of[source.index]
            if track.timing.column is None or track.timing.column.counts_in_ones:
                refuse_impossible_pulse(track.first_values(source), source.pace.rate_hz)
        for source in [column.source for column in plan.columns[:1]] or usable:
            if is_counter(self._track_of[source.index].first_values(source)):
                raise InputError(
                    f"{source.label} is a counter, and not a signal; "
                    "state which column holds the pulses with --layout, or with --ppg or --ecg"
                )
        if not plan.columns:
            raise InputError(
                f"none of its columns ({list_names(self.table.names)}) looks like a PPG or an ECG; "
                "name one with --ppg or --ecg, or all with --columns"
            )
        first = plan.columns[0]
        time = self._track_of[first.source.index].timing.column
        # Seconds are the longest of the likely units, so they cannot make a signal too fast.
        may_be_fast = time is not None and time.guessed and time.unit_s < 1
        if time and may_be_fast and first.role == Signal.ECG and first.source.role != "ecg":
            raise InputError(
                f"nothing states the unit of its time. If that is {time.unit_s:g} s, {first.source.label} looks like "
                "an ECG, but so does a PPG that is played too fast; state the length of a tick with --layout, "
                f"or give --rate HZ, or --ecg {first.source.index + 1} if it is an ECG"
            )

    def _stretches(self) -> Iterator[tuple[float, Values]]:
        """Each with its length in seconds. The last may be short."""
        sources = list(filter(is_usable, self.sources))
        sizes = {source.index: round(_STRETCH_S * source.pace.rate_hz) for source in sources}
        waiting, start_s = dict.fromkeys(sizes, np.zeros(0)), 0
        for values in self.values(sources):
            waiting = {index: np.concatenate((waiting[index], values[index])) for index in sizes}
            while all(len(waiting[index]) >= size for index, size in sizes.items()):
                if start_s < _EVERY_STRETCH_S or start_s % (10 * _STRETCH_S) == 0:
                    yield _STRETCH_S, {index: waiting[index][:size] for index, size in sizes.items()}
                waiting = {index: waiting[index][size:] for index, size in sizes.items()}
                if (start_s := start_s + _STRETCH_S) > _SEARCHED_S:
                    return
        yield max(_STRETCH_S * len(waiting[index]) / size for index, size in sizes.items()), waiting


def refuse_unusable_rates(sources: Sequence[Candidate], timed: bool) -> None:
    """A slow side column is only left out. But one column must be usable, and so must each that the user named."""
    if not sources:
        raise InputError("it has no column of samples beside its times")
    unusable = [source for source in sources if not is_usable(source)]
    if source := next((s for s in unusable if s.hinted or len(unusable) == len(sources)), None):
        rate_hz = source.pace.rate_hz
        advice = "; if its timestamps are misread, give --rate HZ, or a --layout" if timed else ""
        if rate_hz < 5:
            advice = f". These may be a monitor's readings, and not the waveform itself{advice}"
        supported = f"rates from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz are supported"
        raise InputError(f"{source.label} is sampled at {rate_hz:g} Hz; {supported}{advice}")


def refuse_impossible_pulse(values: Floats, rate_hz: float, setting: str = "--rate") -> None:
    """Raises if the samples hold clean pulses that, at this rate, are faster or slower than any heart's.

    The message suggests rates, each after the `setting` that would state it.
    """
    if (samples_per_beat := find_samples_per_beat(values[np.isfinite(values)], rate_hz)) is None:
        return
    pulse_bpm = 60 * rate_hz / samples_per_beat
    is_mains_hum = 47 < pulse_bpm / 60 < 63
    if not SLOWEST_BPM <= pulse_bpm <= FASTEST_BPM and not is_mains_hum:
        likely = [(hz, 60 * hz / samples_per_beat) for hz in _COMMON_RATES_HZ]
        likely = sorted(sorted(likely, key=lambda pair: abs(pair[1] - 72))[:3])
        raise InputError(
            f"at {rate_hz:g} Hz its pulse would be {pulse_bpm:.0f} a minute, so that rate is wrong; "
            + ", ".join(f"{setting} {hz} gives {bpm:.0f}" for hz, bpm in likely)
        )
