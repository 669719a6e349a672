"""What a model takes and gives. A spec file and a bundle's manifest both say it in these fields."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.errors import InputError

KIND = "declared"
MAX_SECONDS = 30
FEATURES_PER_BEAT = 7
Form = Literal["samples", "derivatives", "recurrence-plot", "pulse-features", "beat-features"]
Value = Literal["sbp", "dbp", "map"]
VALUES: tuple[Value, ...] = ("sbp", "dbp", "map")
_MAX_INPUTS, _MAX_SIZE, _MIN_SAMPLES = 8, 256, 4


@dataclass(frozen=True, kw_only=True)
class Input:
    """One input of a network. docs/own-model.md explains each field."""

    tensor: str | None = None
    signal: Literal["ppg", "ecg", "both"]
    rate_hz: float | None = None
    seconds: float | None = None
    filter: Literal["none", "band-pass"] | None = None
    scaling: Literal["z-score", "min-max", "full-scale", "auto-gain"] | None = None
    at: Literal["now", "calibration"] = "now"
    ends: Literal["second", "upstroke"] = "second"
    mean_samples: int | None = None
    """The length of a moving mean, at 125 Hz."""
    form: Form = "samples"
    size: int | None = None
    """How wide a recurrence plot is, or how many beats have their features given."""

    def __post_init__(self) -> None:
        of_window = {name: getattr(self, name) for name in ("rate_hz", "seconds", "filter", "scaling")}
        if not self.is_features:
            if missing := [name for name, value in of_window.items() if value is None]:
                raise InputError(f"an input needs {' and '.join(missing)}")
            self._check_window()
        elif self.signal != "both" or any((*of_window.values(), self.mean_samples, self.ends != "second")):
            raise InputError(f'{self.form} takes signal = "both" and a size, and nothing that describes a window')
        if self.form in ("samples", "derivatives"):
            if self.size is not None:
                raise InputError("size is for a recurrence plot or for features; a window has rate_hz and seconds")
        elif not 1 <= (self.size or 0) <= _MAX_SIZE:
            raise InputError(f"the size of {self.form} must be 1 to {_MAX_SIZE}")

    def _check_window(self) -> None:
        rate_hz, seconds = self.rate_hz or 0, self.seconds or 0
        if not 1 <= rate_hz <= RATE_HZ:
            raise InputError(f"rate_hz must be 1 to {RATE_HZ}, not {rate_hz:g}")
        if not 0 < seconds <= MAX_SECONDS:
            raise InputError(f"seconds must be above 0 and at most {MAX_SECONDS}, not {seconds:g}")
        if abs(rate_hz * seconds - self.samples) > 0.1 or self.samples < _MIN_SAMPLES:
            raise InputError(
                f"{seconds:g} s at {rate_hz:g} Hz is {rate_hz * seconds:g} samples; "
                f"it must be a whole number, of at least {_MIN_SAMPLES}"
            )
        if self.mean_samples is not None and not 1 <= self.mean_samples <= RATE_HZ:
            raise InputError(f"mean_samples must be 1 to {RATE_HZ}")
        if self.scaling == "auto-gain" and self.filter != "band-pass":
            raise InputError('scaling = "auto-gain" needs filter = "band-pass"')
        if self.form != "samples" and (self.scaling != "full-scale" or self.signal == "both"):
            raise InputError(f'{self.form} takes one signal, with scaling = "full-scale"')
        if self.ends == "upstroke" and self.signal == "ecg":
            raise InputError('ends = "upstroke" needs the PPG')

    @property
    def name(self) -> str:
        """What it is called in messages and in a file of examples."""
        return self.tensor or self.signal

    @property
    def signals(self) -> tuple[Signal, ...]:
        return (Signal.PPG, Signal.ECG) if self.signal == "both" else (Signal(self.signal),)

    @property
    def is_features(self) -> bool:
        """Whether it has a row for each beat. Every other form is made from a window of samples."""
        return self.form.endswith("-features")

    @property
    def follows_beats(self) -> bool:
        return self.is_features or self.ends == "upstroke"

    @property
    def samples(self) -> int:
        return round((self.rate_hz or 0) * (self.seconds or 0))

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the batch, and with the channels last."""
        if self.size is None:
            return self.samples, 3 if self.form == "derivatives" else len(self.signals)
        return (self.size, FEATURES_PER_BEAT) if self.is_features else (self.size, self.size, 1)

    def __str__(self) -> str:
        signals = " and ".join(map(str.upper, self.signals))
        words = f"{self.seconds or 0:g} s of {signals} at {self.rate_hz or 0:g} Hz"
        if self.is_features:
            words = f"the {self.form} of {self.size} beats"
        elif self.form != "samples":
            words = f"the {self.form} of {words}"
        return words + " at the cuff reading" * (self.at == "calibration")

    def in_full(self) -> str:
        """The same words, with how the window is made."""
        steps = [
            "unfiltered" if self.filter == "none" else self.filter,
            self.mean_samples and f"mean of {self.mean_samples}",
            self.scaling,
            self.ends == "upstroke" and "up to the newest upstroke",
        ]
        return str(self) if self.is_features else f"{self} ({', '.join(str(step) for step in steps if step)})"


@dataclass(frozen=True, kw_only=True)
class Output:
    """What a network gives. In mmHg it is `offset` + `scale` × the network's own number."""

    kind: Literal["pressure", "change", "wave"]
    values: tuple[Value, ...] = ()
    tensors: tuple[str, ...] = ()
    """The one tensor that has all the values, or one for each. It may be empty if the network has one output."""
    scale: float | tuple[float, ...] = 1.0
    offset: float | tuple[float, ...] = 0.0
    rate_hz: float | None = None
    """Of a wave. If it is not given, it is the first input's."""
    mean_samples: int | None = None
    """The length of a moving mean over a wave, at 125 Hz."""

    def __post_init__(self) -> None:
        if self.kind == "wave":
            if self.values:
                raise InputError("a wave has no values: SBP and DBP are read from its beats")
            if not all(number is None or 1 <= number <= RATE_HZ for number in (self.rate_hz, self.mean_samples)):
                raise InputError(f"the output's rate_hz and mean_samples must be 1 to {RATE_HZ}")
        elif sorted(self.values) not in (["dbp", "sbp"], ["dbp", "map", "sbp"]):
            raise InputError('the output\'s values must be "sbp", "dbp" and perhaps "map", in the network\'s order')
        elif (self.rate_hz, self.mean_samples) != (None, None):
            raise InputError("the output's rate_hz and mean_samples are for a wave")
        count = len(self.values) or 1
        for name, given in (("scale", self.scale), ("offset", self.offset), ("tensors", self.tensors or None)):
            if isinstance(given, tuple) and len(given) not in (1, count):
                raise InputError(f"the output's {name} has {len(given)} entries; give one, or one for each value")
        if 0 in (self.scale if isinstance(self.scale, tuple) else (self.scale,)):
            raise InputError("the output's scale cannot be 0")


@dataclass(frozen=True)
class Interval:
    """How far off 90 % of a model's readings were on validation people, by the time since an ideal cuff reading."""

    ages_s: tuple[float, ...]
    sbp_margins_mmhg: tuple[float, ...]
    dbp_margins_mmhg: tuple[float, ...]
    people: int

    def __post_init__(self) -> None:
        columns = self.ages_s, self.sbp_margins_mmhg, self.dbp_margins_mmhg
        if not all(len(c) == len(self.ages_s) > 0 and c[0] > 0 and list(c) == sorted(c) for c in columns):
            raise InputError("an interval needs ages above 0 that rise, each with margins that do not fall")


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """The settings of a bundle whose kind is `KIND`."""

    inputs: tuple[Input, ...]
    output: Output
    interval: Interval | None = None

    def __post_init__(self) -> None:
        if not 1 <= len(self.inputs) <= _MAX_INPUTS or all(one.at != "now" for one in self.inputs):
            raise InputError(f'a model takes 1 to {_MAX_INPUTS} inputs, of which at least one is at = "now"')
        if len(self.inputs) > 1 and len({one.tensor for one in self.inputs if one.tensor}) != len(self.inputs):
            raise InputError("each of several inputs must name a tensor of its own")
        if self.output.kind == "change" and not self.compares:
            raise InputError('a change since the cuff reading needs an input with at = "calibration"')
        if self.output.kind == "wave" and (
            self.compares or any(one.follows_beats or one.form != "samples" for one in self.inputs)
        ):
            raise InputError('a wave is made from plain windows of samples, with at = "now" and ends = "second"')

    @property
    def compares(self) -> bool:
        """Whether the network is shown the pulse at the cuff reading."""
        return any(one.at == "calibration" for one in self.inputs)

    @property
    def wave_rate_hz(self) -> float:
        return self.output.rate_hz or self.inputs[0].rate_hz or RATE_HZ

    def to_settings(self) -> dict[str, Any]:
        return asdict(self, dict_factory=lambda fields: {name: value for name, value in fields if value is not None})


def signals_of(inputs: Sequence[Input]) -> tuple[Signal, ...]:
    return tuple(signal for signal in Signal if any(signal in one.signals for one in inputs))
