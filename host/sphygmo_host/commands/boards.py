import json
from dataclasses import asdict

import click

from sphygmo_edge.hardware import shipped_hardware
from sphygmo_host.commands import options


@click.command()
@options.json_option
def boards(as_json: bool) -> None:
    """List the known boards and sensors.

    Example: sphygmo boards --json
    """
    for hardware in shipped_hardware():
        kind = type(hardware).__name__.lower()
        print(
            json.dumps(asdict(hardware) | {"kind": kind})
            if as_json
            else f"{kind:<8}{hardware.name:<12}{hardware.description}"
        )
