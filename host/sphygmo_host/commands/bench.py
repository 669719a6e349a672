import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

import click

from sphygmo_host.bench.plan import BenchFlags
from sphygmo_host.commands import options
from sphygmo_host.commands.limits import limit_options
from sphygmo_host.extras import require_extra
from sphygmo_host.verdicts import Limits, raise_if_failed


@click.command()
@click.argument("records", nargs=-1, required=True, type=options.PATH, metavar="RECORD...")
@click.option("--device", metavar="TOML", help="A file that describes your own device.  [default: `sphygmo run`]")
@click.option("--model", metavar="M", help="A shipped model's name or a bundle's folder.  [default: tracker]")
@click.option(
    "--sensor",
    metavar="NAME",
    help="The format to play: a sensor that `sphygmo boards` lists, or a TOML file.  [default: the device's, or hub]",
)
@click.option("--firmware", metavar="NAME", help="Which of the sensor's firmwares to speak.")
@click.option(
    "--speed",
    default=0.0,
    type=options.Finite(min=0),
    metavar="X",
    help="Times real time; 0 is as fast as the device can take it.",
)
@click.option(
    "--every", type=options.Finite(min=0.5), metavar="MIN", help="Minutes between calibrations.  [default: 15]"
)
@click.option("--cuff", is_flag=True, help="Calibrate by a cuff that is simulated on the record's arterial line.")
@options.cuff_sd_option
@click.option(
    "--faults",
    is_flag=False,
    flag_value="all",
    metavar="[NAMES]",
    help="Break the line and the signal: all, or some like stall,hum.",
)
@click.option("--seed", default=0, type=click.IntRange(min=0), metavar="N", help="For the faults.")
@click.option(
    "--port", metavar="DEVICE", help="A real board's sensor port: an adapter, rfc2217://HOST:N or socket://HOST:N."
)
@click.option("--console", metavar="DEVICE", help="Its console, if that is another port.")
@click.option(
    "--console-baud", type=click.IntRange(1200, 12_000_000), metavar="N", help="[default: the device's, or 115200]"
)
@limit_options
@click.option(
    "--report", type=options.PATH, metavar="DIR", help="Write report.html, scores.json and the readings here."
)
@options.rate_option
@options.columns_option
@options.layout_option
@options.polarity_option
@options.ppg_option
@options.ecg_option
@options.cell_option
def bench(
    records: tuple[Path, ...], limits: Limits, junit: Path | None, report: Path | None, cell: int | None, **given: Any
) -> None:
    """Play records to a device as a sensor's bytes, and score the pressures that it prints.

    The device is `sphygmo run`, or any program or board that a device file describes. The limits hold for each record,
    and the baseline for all together.

    Example: sphygmo bench ~/.cache/sphygmo/records/bidmc/bidmc09 --faults all --report report
    """
    require_extra("host")
    from sphygmo_host.bench.running import Outputs, run_records

    hints = options.gather_hints(*(given.pop(name) for name in ("rate", "columns", "polarity", "ppg", "ecg", "layout")))
    outputs = Outputs(_say, partial(_say, is_warning=True), report, junit)
    result, _ = run_records(records, BenchFlags(**given), limits, outputs, hints, cell)
    raise_if_failed(result.checks)


def _say(words: str, is_warning: bool = False) -> None:
    """If the reader has gone, as `head` does, the run goes on to its files and its exit code."""
    stream = sys.stderr if is_warning else sys.stdout
    try:
        print(words, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
