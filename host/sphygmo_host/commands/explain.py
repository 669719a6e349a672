"""`sphygmo explain`: how one second's reading came about."""

import json
import math
from collections import deque
from pathlib import Path
from typing import Any

import click

from sphygmo_edge.errors import InputError
from sphygmo_edge.pipeline import SHOWN_S, SecondResult
from sphygmo_host.commands import options
from sphygmo_host.commands.file_run import FileRun, file_run_options
from sphygmo_host.explanation import Explanation
from sphygmo_host.extras import require_extra


@click.command()
@click.option(
    "--at",
    "at_s",
    required=True,
    type=options.Finite(min=0),
    metavar="SECONDS",
    help="The reading's t_s, or any time within its second.",
)
@file_run_options
@click.option("--json", "as_json", is_flag=True, help="One JSON object, with the waves and the network's inputs whole.")
@options.plot_option
def explain(at_s: float, as_json: bool, plot: str | None, **flags: Any) -> None:
    """Show how one second's reading of FILE came about: its waves, its checks and the model's work.

    Example: sphygmo explain log.csv --at 95 --calibration 120/80 --plot
    """
    if plot is not None:
        require_extra("host")
    run, recent = FileRun(**flags), deque[SecondResult](maxlen=SHOWN_S)
    for result in run.results(explained_s=max(math.ceil(at_s), 1)):
        recent.append(result)
        if result.workings is not None:
            break
    else:
        length_s = math.ceil(recent[-1].reading.t_s) if recent else 0
        raise InputError(f"--at {at_s:g} lies after the last reading of {run.file.name}, at {length_s} s")
    explanation = Explanation(run.file.name, run.signals.channels, [*recent], result.workings)
    if plot is not None:
        from sphygmo_host.explanation_plot import draw

        draw(explanation, path := Path(plot or f"{run.file.stem}.png"))
        run.signals.notes.append(f"Wrote {path}")
    click.echo(json.dumps(explanation.as_json(), allow_nan=False) if as_json else explanation.text())
    run.tell_notes()
