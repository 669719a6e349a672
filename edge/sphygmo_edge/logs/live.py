"""A log that is still being written. It cannot be searched ahead for pulses, so the choice of PPG stays open."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from sphygmo_edge.channels import MAX_RATE_HZ, MISSING, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.columns import is_usable, plan_columns
from sphygmo_edge.logs.laid_out import lay_out
from sphygmo_edge.logs.layout import Layout
from sphygmo_edge.logs.log import refuse_impossible_pulse, refuse_unusable_rates
from sphygmo_edge.logs.plan import ARTERIAL, SURE_QUALITY, ColumnPlan
from sphygmo_edge.logs.regridding import measure_pace
from sphygmo_edge.logs.roles import Hints, column_roles
from sphygmo_edge.logs.rows import Floats, RowParser
from sphygmo_edge.logs.sampling import Candidate, Sampler, Values, find_sources
from sphygmo_edge.logs.syntax import LineSyntax, find_syntax
from sphygmo_edge.logs.table import empty_table
from sphygmo_edge.logs.timing import UnknownRate, find_timing
from sphygmo_edge.signals.channel_detection import SOME_QUALITY

_JUDGED_S, _JUDGED_EVERY_S = 8, 4
_MOST_JUDGEMENTS = 6
"""After so many stretches with weak pulses, the best choice so far is final."""
_SHORTEST_MEASURED_S = 4


class LiveLog:
    """Lines go through `parser`, rows through `sampler`, and the values through `reconsider` and `columns`."""

    def __init__(
        self, syntax: LineSyntax, sampler: Sampler, sources: Sequence[Candidate], plan: ColumnPlan, hints: Hints
    ) -> None:
        self.parser, self.first_row, self.sampler = RowParser(syntax), syntax.first_row, sampler
        self.columns = [column for column in plan.columns if column.role != ARTERIAL]
        self.note = "; ".join([str(plan), *plan.notes])
        self._hints, self._quality = hints, plan.quality
        ppg, taken = plan.column(Signal.PPG), [column.source for column in plan.columns if column.role != Signal.PPG]
        self._candidates = [s for s in sources if ppg and s.pace == ppg.source.pace and s not in taken]
        self._recent = {source.index: np.zeros(0) for source in self._candidates}
        self._unjudged = self._judgements = self._blanked = 0

    def reconsider(self, values: Values) -> str:
        """Until the pulses are good, look for a better column, polarity or scale. Says so if the PPG was changed."""
        if not self._candidates or self._quality >= SURE_QUALITY or self._judgements >= _MOST_JUDGEMENTS:
            return ""
        old = self.columns[0]
        rate_hz = old.source.pace.rate_hz
        self._recent = {
            i: np.append(kept, values[i])[-round(_JUDGED_S * rate_hz) :] for i, kept in self._recent.items()
        }
        self._unjudged += len(values[old.source.index])
        if self._unjudged < _JUDGED_EVERY_S * rate_hz:
            return ""
        plan, self._unjudged = plan_columns(self._candidates, self._recent, self._hints, live=True), 0
        self._judgements += plan.quality >= 2 * SOME_QUALITY
        if (new := plan.column(Signal.PPG)) is None or plan.quality < max(self._quality + 0.1, 1.5 * SOME_QUALITY):
            return ""
        self._quality = plan.quality
        # The channel's own polarity was fixed at the start, so a change of it is made in the counts.
        scale = new.scale if new.inverted == old.inverted else -new.scale
        if new.source == old.source and 1 / 16 < scale / old.scale < 16:
            return ""
        self.columns[0], self._blanked = replace(new, inverted=old.inverted, scale=scale), round(rate_hz)
        return str(new)

    def blank(self, ppg: Samples) -> Samples:
        """The second after a change is a gap, so that no filter and no beat spans the change."""
        ppg[: self._blanked] = MISSING
        self._blanked = max(self._blanked - len(ppg), 0)
        return ppg


def check_live_layout(layout: Layout) -> None:
    """Channels with clocks of their own are lined up by reading a file several times, which a stream does not allow."""
    if layout.packets or any(channel.time is not None for channel in layout.channels):
        raise InputError(
            f"the layout {layout.name} has packets, or a time for each channel, which cannot be read live; "
            "save the lines to a file, and give that to `sphygmo estimate`"
        )


def open_live_log(
    held: Sequence[tuple[float, str]], hints: Hints, needed_s: float, longest_gap_s: float
) -> LiveLog | None:
    """From the first lines, each with the time at which it arrived. `None` if they hold less than `needed_s`."""
    syntax = find_syntax((line for _, line in held), hints.layout)
    parser, table = RowParser(syntax), empty_table(syntax)
    if hints.layout is not None:
        table = lay_out(table, hints.layout, hints)
        hints = replace(hints, rate_hz=hints.rate_hz or hints.layout.rate_hz)
    parts = [
        (t_s, parser.parse([line for _, line in part]))
        for t_s, part in groupby(held[syntax.first_row :], itemgetter(0))
    ]
    head = np.vstack([rows for _, rows in parts])
    try:
        # A sketch's greeting may state the rate that it asked of its chip, which is often not the rate of its lines.
        timing = find_timing(replace(table, stated_rate_hz=None), head, hints)
    except UnknownRate:
        rate_hz = _arrival_rate_hz(np.concatenate([np.full(len(rows), t_s) for t_s, rows in parts]))
        if (rate_hz := rate_hz or _stated_for_a_replay(table.stated_rate_hz, len(head), held)) is None:
            raise InputError("they have no timestamps, and do not arrive at a sensor's pace; give --rate HZ") from None
        timing = find_timing(table, head, replace(hints, rate_hz=rate_hz))
    if len(head) < needed_s * timing.rate_hz:
        return None
    sources = find_sources(syntax.names, head, timing, column_roles(syntax.names, hints, timing.indexes, table.roles))
    refuse_unusable_rates(sources, timing.column is not None)
    sources = list(filter(is_usable, sources))
    sampler = Sampler(timing, sources, longest_gap_s=60)
    pieces = [*sampler.process(head), *sampler.finish()]
    stretch = {
        s.index: np.concatenate([np.zeros(0), *(piece[s.index] for piece in pieces)])[-round(30 * s.pace.rate_hz) :]
        for s in sources
    }
    plan = plan_columns(sources, stretch, hints, live=True)
    if not plan.columns:
        raise InputError("no column looks like a PPG or an ECG; name them with --columns")
    for source in plan.doubted_sources() if hints.rate_hz else ():
        refuse_impossible_pulse(stretch[source.index], source.pace.rate_hz)
    return LiveLog(syntax, Sampler(timing, sources, longest_gap_s), sources, plan, hints)


def _arrival_rate_hz(arrivals_s: Floats) -> float | None:
    """`None` if the rows came too fast to be a sensor's, or over too short a time to tell."""
    if len(arrivals_s) < 10 or arrivals_s[-1] - arrivals_s[0] < _SHORTEST_MEASURED_S:
        return None
    rate_hz = measure_pace(arrivals_s).rate_hz
    return rate_hz if rate_hz <= MAX_RATE_HZ else None


def _stated_for_a_replay(stated_hz: float | None, rows: int, held: Sequence[tuple[float, str]]) -> float | None:
    """A header's rate is believed only if the lines come from a file, far faster than that rate."""
    return stated_hz if stated_hz and rows > 4 * stated_hz * (held[-1][0] - held[0][0] + 0.5) else None
