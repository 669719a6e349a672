"""One reading's workings, as text and as JSON. Every value comes from the pipeline, and none is worked out again."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, RATE_HZ, Channel, Signal
from sphygmo_edge.checks import RULE_WORDS, Failure, Findings
from sphygmo_edge.console.view import STATUS_WORDS, interval_text, number_text, pressure_text, printable
from sphygmo_edge.dsp.gain import SWING_Q31
from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.pipeline import SecondResult, Workings
from sphygmo_edge.reading import Reading
from sphygmo_host.table import Table, pair

_SHOWN_VALUES = 6


@dataclass(frozen=True)
class CheckRow:
    name: str
    value: float
    rule: str
    limit: float
    passed: bool
    held: bool
    """Whether it failed some seconds ago, and still stands."""
    meaning: str

    def cells(self) -> list[str]:
        result = "passed" if self.passed else "FAILED earlier" if self.held else "FAILED"
        return [self.name, f"{round(self.value, 3):g}", f"{self.rule} {self.limit:g}", result]


@dataclass(frozen=True)
class Wave:
    """The last seconds of the PPG or the ECG. Times are in seconds from the file's start."""

    start_s: int
    raw_rate_hz: float
    raw_counts: Values
    """NaN is a lost sample."""
    filtered: Values
    """At 125 Hz, after the band-pass and the gain, which makes the usual swing 1."""
    beats_s: list[float]


@dataclass(frozen=True)
class Explanation:
    name: str
    channels: Sequence[Channel]
    results: Sequence[SecondResult]
    """The explained second is the last."""
    workings: Workings

    @property
    def reading(self) -> Reading:
        return self.results[-1].reading

    @cached_property
    def checks(self) -> list[CheckRow]:
        """Those that decided the pressure, in their order. They end soon after one that failed."""
        traces, workings = self.results[-1].second.traces, self.workings
        rows = [
            row
            for signal in filter(traces.__contains__, workings.needed)
            for row in _rows(traces[signal].findings, traces[signal].failure, signal)
            if row.passed or traces[signal].failure
        ]
        is_own = all(workings.failure is not trace.failure for trace in traces.values())
        return rows + _rows(workings.findings, workings.failure if is_own else None, None)

    @cached_property
    def other_checks(self) -> list[CheckRow]:
        """Those on a signal that the model does not need, and any that the ECG or the pulse tracker overruled."""
        traces = self.results[-1].second.traces
        rows = (row for signal, trace in traces.items() for row in _rows(trace.findings, trace.failure, signal))
        return [row for row in rows if row not in self.checks]

    @cached_property
    def waves(self) -> dict[Signal, Wave]:
        start_s, waves = math.ceil(self.results[0].reading.t_s) - 1, {}
        for channel in self.channels:
            if (signal := Signal(channel.signal)) in self.results[-1].second.traces:
                traces = [result.second.traces[signal] for result in self.results]
                length = channel.samples_before(1000 * (start_s + len(traces))) - channel.samples_before(1000 * start_s)
                counts = self.workings.counts[signal][:length]
                beats_s = [beat / RATE_HZ for trace in traces for beat in trace.beats if beat >= start_s * RATE_HZ]
                filtered = np.concatenate([trace.wave_q31 for trace in traces]) / SWING_Q31
                raw_counts = np.where(counts > LEAD_OFF, counts, np.nan)
                waves[signal] = Wave(start_s, channel.rate_hz, raw_counts, filtered, beats_s)
        return waves

    @property
    def network_inputs(self) -> dict[str, Values]:
        """Of the second's first run, as they were after rounding to the network's integers."""
        return self.workings.network_runs[0] if self.workings.network_runs else {}

    def headline(self) -> str:
        reading = self.reading
        said = f"no pressure ({reading.status}), refused by {reading.refused_by}"
        if reading.sbp_mmhg is not None:
            interval = interval_text(reading)
            said = f"{pressure_text(reading.sbp_mmhg, reading.dbp_mmhg)} mmHg{interval and f' (90 %: {interval})'}"
        pulse = f"pulse {number_text(reading.pulse_bpm)}{', irregular' if reading.irregular else ''}"
        return printable(f"{self.name} at {math.ceil(reading.t_s)} s: {said}; {pulse}")

    def text(self) -> str:
        lines = [self.headline(), f"Signal: {STATUS_WORDS[self.reading.status]}.", *self._remarks(), ""]
        return "\n".join([*lines, *map(str, self._tables())]).rstrip()

    def as_json(self) -> dict[str, object]:
        reading, workings = self.reading, self.workings
        return {
            "t_s": reading.t_s,
            "status": reading.status,
            "refused_by": reading.refused_by,
            "checks": list(map(asdict, self.checks)),
            "other_checks": list(map(asdict, self.other_checks)),
            "reading": asdict(reading),
            "cuff_readings": [
                asdict(guess.calibration) | {"move_mmhg": guess.move_mmhg, "weight": guess.weight}
                for guess in workings.guesses
            ],
            "tilt_deg": workings.tilt_deg,
            "exertion": workings.exertion,
            "network_runs": len(workings.network_runs),
            "network_inputs": {name: values.round(5).tolist() for name, values in self.network_inputs.items()},
            "waves": {
                signal: vars(wave)
                | {
                    "raw_counts": [None if math.isnan(count) else int(count) for count in wave.raw_counts.tolist()],
                    "filtered": wave.filtered.round(4).tolist(),
                }
                for signal, wave in self.waves.items()
            },
        }

    def guess_table(self) -> Table:
        rows = [
            [
                f"{guess.calibration.t_s:.0f}",
                pair((guess.calibration.sbp_mmhg, guess.calibration.dbp_mmhg), 0),
                pair(guess.move_mmhg),
                pair(guess.weight, 2),
            ]
            for guess in self.workings.guesses
        ]
        note = "The pressure is the weighted mean of each reading plus its move. Readings taken together are one row."
        return Table("Cuff readings", ["at, s", "mmHg", "move, mmHg", "weight"], rows, [note])

    def _remarks(self) -> Iterator[str]:
        if problem := self.results[-1].cuff_problem:
            yield f"Cuff: {problem}."
        if self.workings.tilt_deg is not None:
            yield f"The sensor has turned by {self.workings.tilt_deg:.0f} degrees since the newest cuff reading."
        if self.reading.widened_by:
            yield f"The interval is widened for {self.reading.widened_by}, by an assumed amount."

    def _tables(self) -> Iterator[Table]:
        rows = [
            [signal.upper(), _range_text(wave.raw_counts, 0), " ".join(f"{t_s:.2f}" for t_s in wave.beats_s[-8:])]
            for signal, wave in self.waves.items()
        ]
        yield Table(f"The last {len(self.results)} s", ["signal", "raw counts", "last beats, s"], rows)
        for title, checks in (("Checks", self.checks), ("Checks that did not decide the pressure", self.other_checks)):
            if checks:
                rows = [[*row.cells(), row.meaning] for row in checks]
                yield Table(title, ["check", "value", "limit", "result", "the value is"], rows)
        if self.network_inputs:
            rows = [
                [
                    printable(name),
                    " x ".join(map(str, values.shape)),
                    _range_text(values, 2),
                    " ".join(f"{value:z.2f}" for value in values.ravel()[:_SHOWN_VALUES]),
                ]
                for name, values in self.network_inputs.items()
            ]
            runs = len(self.workings.network_runs)
            notes = [f"This is the first of {runs} runs in this second."] * (runs > 1)
            title = printable(f"Inputs of the network {self.reading.model}")
            yield Table(title, ["input", "shape", "range", "first values"], rows, notes)
        if self.workings.guesses:
            yield self.guess_table()


def _rows(findings: Findings, failure: Failure | None, signal: Signal | None) -> list[CheckRow]:
    """A `failure` that is not among this second's findings is held from before, and takes its check's place."""
    made = {check: (value, limit, False) for check, value, limit in findings}
    if failure and (failure.check, failure.value, failure.limit) not in findings:
        made[failure.check] = failure.value, failure.limit, True
    return [
        CheckRow(
            check.name_on(signal),
            float(value),
            RULE_WORDS[check.rule],
            limit,
            bool(check.rule(value, limit)),
            held,
            check.meaning,
        )
        for check, (value, limit, held) in made.items()
    ]


def _range_text(values: Values, digits: int) -> str:
    known = values[np.isfinite(values)]
    return f"{known.min():z.{digits}f} to {known.max():z.{digits}f}" if len(known) else "none"
