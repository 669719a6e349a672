import json
from dataclasses import asdict

import click

from sphygmo_edge.hardware import Board, Sensor, shipped_boards, shipped_sensors
from sphygmo_host.commands import options


@click.command()
@options.json_option
def boards(as_json: bool) -> None:
    """List the known boards and sensors.

    Example: sphygmo boards --json
    """
    known: list[Board | Sensor] = [*shipped_boards(), *shipped_sensors()]
    for hardware in known:
        kind = type(hardware).__name__.lower()
        print(
            json.dumps(asdict(hardware) | {"kind": kind})
            if as_json
            else f"{kind:<8}{hardware.name:<13} {hardware.description}"
        )
