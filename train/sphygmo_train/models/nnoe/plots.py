"""The picture of one training run."""

import numpy as np
from matplotlib.figure import Figure

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.signals.fiducial_points import PressureBeat
from sphygmo_train.data.reference import Floats
from sphygmo_train.models.nnoe.fit import FittedNnoe

_SHOWN = slice(4 * RATE_HZ, 9 * RATE_HZ)


def draw_training(
    name: str, fitted: FittedNnoe, target_mmhg: Floats, output_mmhg: Floats, beats: list[PressureBeat]
) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    figure.suptitle(name)
    axes = figure.subplot_mosaic([["loss" if fitted.lipschitz_indices is None else "order", "loss"], ["wave", "wave"]])

    if fitted.lipschitz_indices is not None:
        order, orders = fitted.settings.order, np.arange(1, len(fitted.lipschitz_indices) + 1)
        axes["order"].plot(orders, fitted.lipschitz_indices, "o-")
        axes["order"].axvline(order, color="grey", linestyle=":", label=f"order used: {order}")
        axes["order"].set(xlabel="order", ylabel="Lipschitz index", xticks=orders)
        axes["order"].legend()

    axes["loss"].plot(np.sqrt(fitted.curve.training_losses), ":", label="training")
    axes["loss"].plot(np.sqrt(fitted.curve.validation_losses), label="validation")
    axes["loss"].legend()
    axes["loss"].set(xlabel="iteration", ylabel="free-running RMSE, mmHg")

    t_s = np.arange(len(output_mmhg)) / RATE_HZ
    axes["wave"].plot(t_s[_SHOWN], target_mmhg[_SHOWN], color="grey", label="target, not trained on")
    axes["wave"].plot(t_s[_SHOWN], output_mmhg[_SHOWN], label="network")
    for fiducial, marker in (("foot", "v"), ("systolic_peak", "^"), ("notch", "x"), ("dicrotic_peak", "o")):
        points = [p for beat in beats if (p := getattr(beat, fiducial)) and _SHOWN.start <= p.sample < _SHOWN.stop]
        label = fiducial.replace("_", " ")
        axes["wave"].plot([p.sample / RATE_HZ for p in points], [p.pressure_mmhg for p in points], marker, label=label)
    axes["wave"].set(xlabel="s", ylabel="mmHg")
    axes["wave"].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
