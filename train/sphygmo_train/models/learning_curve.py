"""The training and validation loss over a run, kept as a table and as a picture."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sphygmo_edge.files import write_atomically
from sphygmo_edge.logs.tables import read_table
from sphygmo_train.figures import save_figure

TABLE_NAME, PICTURE_NAME = "training.csv", "training.png"
_COLUMNS = ("step", "training_loss", "validation_loss")


@dataclass(frozen=True)
class LearningCurve:
    steps: NDArray[np.int64]
    training_losses: NDArray[np.float64]
    validation_losses: NDArray[np.float64]

    def write_table(self, folder: Path) -> None:
        rows = zip(self.steps, self.training_losses, self.validation_losses, strict=True)
        lines = [",".join(_COLUMNS), *(f"{step},{trained:.6g},{checked:.6g}" for step, trained, checked in rows)]
        write_atomically(folder / TABLE_NAME, "\n".join(lines) + "\n")

    def save(self, title: str, folder: Path) -> None:
        """Write both the table and the picture."""
        self.write_table(folder)
        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        axes.plot(self.steps, self.training_losses, label="training")
        axes.plot(self.steps, self.validation_losses, label="validation")
        axes.set(xlabel="step", ylabel="loss")
        axes.set_title(title, parse_math=False)
        axes.legend()
        save_figure(figure, folder / PICTURE_NAME)

    @classmethod
    def load(cls, folder: Path) -> "LearningCurve":
        rows = read_table(folder / TABLE_NAME, [[name] for name in _COLUMNS], lambda row: [*map(row.number, _COLUMNS)])
        steps, training_losses, validation_losses = np.array(rows).T
        return cls(steps.astype(np.int64), training_losses, validation_losses)

    def draw(self, axes: Axes, label: str) -> None:
        """The validation loss as a solid line, and the training loss dotted in the same colour."""
        [line] = axes.plot(self.steps, self.validation_losses, label=label)
        axes.plot(self.steps, self.training_losses, ":", color=line.get_color())
