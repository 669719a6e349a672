"""Options that several commands share."""

import math
from pathlib import Path
from typing import Any

import click

from sphygmo_edge.bundle import DEFAULT_MODEL
from sphygmo_edge.calibration import Calibration, parse_calibration, read_calibrations

PATH = click.Path(path_type=Path)


class Finite(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = float(super().convert(value, param, ctx))
        if not math.isfinite(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


model_option = click.option(
    "--model", default=DEFAULT_MODEL, metavar="M", help="A shipped model's name or a bundle's folder."
)
json_option = click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
ascii_option = click.option("--ascii", "ascii_only", is_flag=True, help="Draw the console in plain ASCII.")
calibration_option = click.option(
    "--calibration", metavar="SBP/DBP", help="A cuff reading taken at the start, in mmHg."
)
calibrations_option = click.option(
    "--calibrations", type=PATH, metavar="CSV", help="Cuff readings: t_s,sbp_mmhg,dbp_mmhg."
)


def gather_calibrations(calibration: str | None, calibrations: Path | None) -> list[Calibration]:
    flagged = [] if calibration is None else [parse_calibration(calibration, 0.0)]
    return flagged + ([] if calibrations is None else read_calibrations(calibrations))


jobs_option = click.option(
    "--jobs", default=1, type=click.IntRange(min=1), metavar="N", help="Records to work on at once."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Or a Dask scheduler to do that work.")
