"""The papers' inputs, each known by a name and a size, and the papers' models as declarations.

Recipes and float models speak in these terms, and so did bundles of version 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.declaration import VALUES, Declaration, Input, Output
from sphygmo_edge.schema import build

SEGMENT, DERIVATIVES, PLOT = "ppg_segment", "ppg_derivatives", "recurrence_plot"
BEATS, PULSES = "beat_features", "pulse_features"
DEFAULT_SIZES = {SEGMENT: 256, DERIVATIVES: 256, PLOT: 88, BEATS: 32, PULSES: 32}
LSTM_INPUT, OUTPUT_NAME = "window", "pressure"


@dataclass(frozen=True)
class WindowSettings:
    sizes: dict[str, int]
    """For each named input: how many samples or beats it has, or how wide the plot is."""


@dataclass(frozen=True)
class LstmSettings:
    """The long short-term memory (LSTM) of Paviglianiti et al. 2020, which turns a window into a pressure wave.

    Departure: to save work, a step may give `hop_samples` of the wave at once, and then runs that much less often.
    """

    window_samples: int
    hop_samples: int
    input_mean_samples: int
    output_mean_samples: int

    def declaration(self, signal: Signal) -> Declaration:
        if RATE_HZ % max(self.hop_samples, 1) or not 0 < self.hop_samples <= self.window_samples:
            raise InputError("hop_samples must be 1, 5, 25 or 125, and window_samples at least that")
        window = Input(
            tensor=LSTM_INPUT,
            signal="ecg" if signal == Signal.ECG else "ppg",
            rate_hz=RATE_HZ,
            seconds=self.window_samples / RATE_HZ,
            filter="band-pass",
            scaling="auto-gain",
            mean_samples=self.input_mean_samples,
        )
        return Declaration(inputs=(window,), output=Output(kind="wave", mean_samples=self.output_mean_samples))


def named_inputs(sizes: Mapping[str, int]) -> tuple[Input, ...]:
    """The inputs with these names and sizes. A plot is made from a segment as long as the one beside it."""
    samples = sizes.get(SEGMENT, sizes.get(DERIVATIVES, DEFAULT_SIZES[SEGMENT]))
    segment = {"signal": "ppg", "rate_hz": RATE_HZ, "seconds": samples / RATE_HZ, "ends": "upstroke"}
    segment |= {"filter": "band-pass", "scaling": "full-scale"}
    fields: dict[str, dict[str, Any]] = {
        SEGMENT: segment,
        DERIVATIVES: segment | {"filter": "none", "form": "derivatives"},
        PLOT: segment | {"form": "recurrence-plot", "size": sizes.get(PLOT)},
        BEATS: {"signal": "both", "form": "beat-features", "size": sizes.get(BEATS)},
        PULSES: {"signal": "both", "form": "pulse-features", "size": sizes.get(PULSES)},
    }
    if not sizes or not sizes.keys() <= fields.keys():
        raise InputError(f"the inputs must be among {', '.join(fields)}, but they are: {', '.join(sizes) or 'none'}")
    return tuple(Input(tensor=name, **fields[name]) for name in sizes)


def window_declaration(sizes: Mapping[str, int], values: int) -> Declaration:
    """A network over named inputs, which gives this many of SBP, DBP and MAP."""
    return Declaration(inputs=named_inputs(sizes), output=Output(kind="pressure", values=VALUES[:values]))


def declaration_for(kind: str, settings: object, signals: tuple[Signal, ...], values: int) -> Declaration | None:
    """What a model of the kind "window" or "lstm" declares. Other kinds have code of their own, and give `None`."""
    if kind == "window":
        return window_declaration(build(WindowSettings, settings, "its settings").sizes, values)
    if kind == "lstm" and len(signals) == 1:
        return build(LstmSettings, settings, "its settings").declaration(signals[0])
    return None
