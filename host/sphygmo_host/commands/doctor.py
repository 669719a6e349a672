import json

import click

from sphygmo_edge.errors import Refusal
from sphygmo_edge.hardware import load_board, load_sensor, shipped_sensors
from sphygmo_host.commands import options
from sphygmo_host.doctor import candidate_ports, examine


@click.command()
@click.option("--port", metavar="DEVICE", help="[default: the board's port and every USB serial adapter]")
@options.board_option
@click.option("--sensor", metavar="NAME", help="Try only this sensor, or this TOML file.")
@click.option(
    "--seconds", default=12.0, type=options.Finite(min=8), metavar="N", help="How long to listen for a pulse."
)
@options.json_option
def doctor(port: str | None, board: str, sensor: str | None, seconds: float, as_json: bool) -> None:
    """Find the sensor, measure its true rate, and say what is wrong. Wear it while this runs.

    Example: sphygmo doctor --board pi-4
    """
    sensors = [s for s in shipped_sensors() if s.is_serial] if sensor is None else [load_sensor(sensor)]
    devices = [port] if port else candidate_ports(load_board(board))
    if not devices:
        raise Refusal("no serial port was found: plug the sensor in or, for one on the header, give --board or --port")
    healthy = False
    for device in devices:
        sound = True
        for finding in examine(device, sensors, seconds):
            sound &= finding.ok
            said = {"port": device, "ok": finding.ok, "finding": finding.words}
            print(json.dumps(said) if as_json else f"{'ok ' if finding.ok else 'BAD'} {finding.words}", flush=True)
        healthy |= sound
    if not healthy:
        raise Refusal("no sensor is ready to use")
