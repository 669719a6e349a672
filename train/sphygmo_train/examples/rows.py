"""Rows of a model's declared inputs, made by the device's own code from any stream of seconds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.estimators.inputs.sample_windows import real_values
from sphygmo_edge.estimators.inputs.windows import WindowInputs
from sphygmo_edge.inference.declaration import Input
from sphygmo_edge.inference.network import Floats
from sphygmo_edge.signals.path import Second
from sphygmo_train.array_files import Arrays


@dataclass(frozen=True)
class Examples:
    """Rows of a model's inputs, by their names, and what else is known of each row."""

    inputs: Arrays
    labels: Arrays = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.inputs.values())))

    @property
    def split(self) -> NDArray[np.str_]:
        """Whether each row is of the train or the validation people. For simulated ones, it is "simulated"."""
        return self.labels.get("split", np.full(len(self), "simulated"))

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Examples":
        return Examples(*({name: a[rows] for name, a in arrays.items()} for arrays in (self.inputs, self.labels)))

    def at_most(self, count: int) -> "Examples":
        return self.take(np.linspace(0, len(self) - 1, min(len(self), count)).astype(np.intp))

    def real_inputs(self) -> dict[str, Floats]:
        return {name: real_values(rows) for name, rows in self.inputs.items()}

    @staticmethod
    def join(parts: Sequence["Examples"]) -> "Examples":
        sides = [part.inputs for part in parts], [part.labels for part in parts]
        return Examples(*({name: np.concatenate([one[name] for one in side]) for name in side[0]} for side in sides))


def collect_examples(
    inputs: Sequence[Input], seconds: Iterable[tuple[Second, bool]], wanted: Callable[[float], bool]
) -> Examples:
    """An example at each `wanted` time at which the device would run the model. All its windows end at that time."""
    maker, times_s, made = WindowInputs(inputs), [], []
    for second, good in seconds:
        maker.advance(second, good)
        if maker.ready and wanted(second.t_s):
            times_s.append(second.t_s)
            made.append({name: real_values(window[0]).astype(np.float32) for name, window in maker.windows().items()})
    rows = {name: np.array([windows[source] for windows in made], np.float32) for name, source in maker.sources.items()}
    return Examples(rows, {"t_s": np.array(times_s)})


def with_calibrations(
    examples: Examples, inputs: Sequence[Input], groups: NDArray[np.intp]
) -> tuple[Examples, NDArray[np.intp]]:
    """Let a random earlier example of its group, or itself, be each example's calibration. Also gives which it was.

    `groups` must not fall, and the examples of one group must stand in order of time.
    """
    partners = np.random.default_rng(0).integers(np.searchsorted(groups, groups), np.arange(len(groups)), endpoint=True)
    moved = {one.name: examples.inputs[one.name][partners] for one in inputs if one.at == "calibration"}
    return Examples(examples.inputs | moved, examples.labels), partners.astype(np.intp)
