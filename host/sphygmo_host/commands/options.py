"""Options that several commands share."""

import math
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from sphygmo_edge.console.line_formats import FORMATS
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import DEFAULT_BOARD, load_sensor
from sphygmo_edge.inference.bundle import DEFAULT_MODEL
from sphygmo_edge.logs.calibrations import parse_calibration, read_calibrations
from sphygmo_edge.logs.layout import Layout, load_layout
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.logs.timestamps import Timestamp, parse_timestamp
from sphygmo_edge.pipeline import DEFAULT_EXPIRY_H

PATH = click.Path(path_type=Path)


class Finite(click.FloatRange):
    """A range that also refuses "nan" and "inf"."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = float(super().convert(value, param, ctx))
        if not math.isfinite(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


class CuffSd(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # only newer clicks make it generic
    """Two standard deviations in mmHg, systolic and diastolic, as "6,5"."""

    name = "SBP,DBP"
    _MAX_MMHG = 30

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[float, float]:
        try:
            sbp_mmhg, dbp_mmhg = map(float, value if isinstance(value, tuple) else value.replace("/", ",").split(","))
        except ValueError:
            self.fail(f"{value} is not two numbers, such as 6,5.", param, ctx)
        if not (0 <= sbp_mmhg <= self._MAX_MMHG and 0 <= dbp_mmhg <= self._MAX_MMHG):
            self.fail(f"each of {value} must be from 0 to {self._MAX_MMHG} mmHg.", param, ctx)
        return sbp_mmhg, dbp_mmhg


cuff_sd_option = click.option(
    "--cuff-sd",
    type=CuffSd(),
    help="The standard deviation of the cuff's error, in mmHg. 0,0 is an ideal cuff, and 6,5 a real one.",
)
"""Gives `cuff_sd`: a pair, or `None` if the flag is not there, so that each command has its own default."""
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


jobs_option = click.option(
    "--jobs", default=1, type=click.IntRange(min=1), metavar="N", help="Records to work on at once."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Or a Dask scheduler to do that work.")
board_option = click.option(
    "--board", default=DEFAULT_BOARD, metavar="NAME", help="A board that `sphygmo boards` lists, or a TOML file."
)
sensor_option = click.option(
    "--sensor", default="hub", metavar="NAME", help="A sensor that `sphygmo boards` lists, or a TOML file."
)
rate_option = click.option(
    "--rate", type=Finite(min=0, min_open=True), metavar="HZ", help="Samples a second, for a log without timestamps."
)
columns_option = click.option(
    "--columns",
    metavar="NAMES",
    help="What each column holds, such as ecg,red,ir; also ppg, time, abp, cuff, acc_x, acc_y, acc_z and skip.",
)
layout_option = click.option(
    "--layout",
    metavar="NAME",
    callback=lambda context, option, name: None if name is None else load_layout(name),
    help="A TOML file that states a log's times, ticks, packets or columns, or a shipped layout such as emotibit.",
)
"""Gives `layout`: a `Layout`, or `None`."""
ppg_option = click.option("--ppg", metavar="NAME", help="The channel or column that is the PPG, by name or number.")
ecg_option = click.option("--ecg", metavar="NAME", help="The channel or column that is the ECG, by name or number.")
polarity_option = click.option(
    "--polarity", type=click.Choice(["upright", "inverted"]), help="Whether the PPG rises or falls at systole."
)
start_option = click.option(
    "--start",
    metavar="TIME",
    callback=lambda context, option, text: None if text is None else _parse_start(text),
    help="When the file begins, such as 2026-03-01T09:30, if it does not say.",
)
"""Gives `start`: a `Timestamp`, or `None`."""
capture_option = click.option(
    "--sensor",
    metavar="NAME",
    callback=lambda context, option, name: None if name is None else load_sensor(name),
    help="The sensor whose captured bytes the file holds: one that `sphygmo boards` lists, or a TOML file.",
)
"""Gives `sensor`: a `Sensor`, or `None`."""
cell_option = click.option(
    "--cell",
    type=click.IntRange(min=1),
    metavar="N",
    help="Which record of a MATLAB file, or sheet of a workbook, from 1.",
)
format_option = click.option(
    "--format", "format_name", type=click.Choice(FORMATS), help="How to print readings; --json is short for json."
)
subject_option = click.option(
    "--subject", metavar="REFERENCE", help="For FHIR: whose pressure it is, such as Patient/1."
)
expire_option = click.option(
    "--expire",
    default=DEFAULT_EXPIRY_H,
    type=Finite(min=0, min_open=True),
    metavar="HOURS",
    help="How long a calibration lasts.",
)
plot_option = click.option(
    "--plot",
    is_flag=False,
    flag_value="",
    metavar="[PNG]",
    help="Draw it; unless named, to FILE's name with .png, in this folder.",
)


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """The flags that say how to read a file of signals."""
    of_a_log = (rate_option, columns_option, layout_option, ppg_option, ecg_option, polarity_option)
    for option in reversed((*of_a_log, cell_option, capture_option, start_option)):
        command = option(command)
    return command


def _parse_start(text: str) -> Timestamp:
    try:
        moment = Timestamp.of(datetime.fromisoformat(text)) if ":" in text else None
    except ValueError:
        moment = parse_timestamp(text)
    if moment is None or moment.as_datetime() is None:
        raise InputError(f"--start {text} is not a date and time like 2026-03-01T09:30")
    return moment


def gather_hints(
    rate: float | None,
    columns: str | None,
    polarity: str | None = None,
    ppg: str | None = None,
    ecg: str | None = None,
    layout: Layout | None = None,
) -> Hints:
    names = None if columns is None else tuple(name.strip().lower() or "skip" for name in columns.split(","))
    inverted = None if polarity is None else polarity == "inverted"
    return Hints(rate, names, inverted, ppg, ecg, layout=layout if layout and layout.describes_a_log else None)


def gather_calibrations(
    calibration: str | None, calibrations: Path | None, start: Timestamp | None = None, layout: Layout | None = None
) -> list[Calibration]:
    if layout and not layout.describes_a_log and calibrations is None:
        raise InputError(f"the layout {layout.name} describes only a table of cuff readings; give it as --calibrations")
    flagged = [] if calibration is None else [parse_calibration(calibration, 0.0)]
    stated = layout.calibrations if layout else None
    return flagged + ([] if calibrations is None else read_calibrations(calibrations, start, stated))


def is_given(name: str) -> bool:
    """Whether the command line has the flag whose parameter is called `name`."""
    return click.get_current_context().get_parameter_source(name) == ParameterSource.COMMANDLINE


def refuse_given(*names: str, because: str) -> None:
    """A flag is obeyed or refused. This refuses the first of these parameters that was given, and says why."""
    for parameter in click.get_current_context().command.params:
        if parameter.name in names and is_given(parameter.name):
            raise InputError(f"{parameter.opts[0]} does not apply: {because}")


def choose_format(as_json: bool, format_name: str | None, subject: str | None) -> str | None:
    """The format that --json or --format names, if either does."""
    if as_json and format_name not in (None, "json"):
        raise InputError(f"give either --json or --format {format_name}")
    if subject is not None and format_name != "fhir":
        raise InputError("--subject does not apply: it is for --format fhir")
    return "json" if as_json else format_name
