from pathlib import Path

import click

from sphygmo_edge.bundle import load_bundle
from sphygmo_edge.console.lines import json_line, plain_line
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("file", type=options.PATH)
@options.model_option
@options.calibration_option
@options.calibrations_option
@options.json_option
def estimate(file: Path, model: str, calibration: str | None, calibrations: Path | None, as_json: bool) -> None:
    """Run the device's pipeline on a WFDB record.

    Example: sphygmo estimate records/bidmc09 --calibration 120/80 --json
    """
    require_extra("host")
    from sphygmo_train.records import load_record
    from sphygmo_train.replay import replay_record

    known = options.gather_calibrations(calibration, calibrations)
    for reading in replay_record(load_record(file), load_bundle(model), known):
        print(json_line(reading) if as_json else plain_line(reading))
