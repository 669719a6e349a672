import json
from collections.abc import Iterable

import click

from sphygmo_edge.errors import Refusal
from sphygmo_edge.hardware import load_board, load_sensor, shipped_sensors
from sphygmo_edge.sensors.opening import is_i2c_bus
from sphygmo_host.commands import options
from sphygmo_host.doctor import Finding, candidate_ports, examine, nearby_devices


@click.command()
@click.option(
    "--port",
    metavar="DEVICE",
    help="As for `sphygmo run`.  [default: the board's I2C bus and ports, and every USB serial adapter]",
)
@options.board_option
@click.option("--sensor", metavar="NAME", help="Try only this sensor, or this TOML file.")
@click.option(
    "--seconds", default=12.0, type=options.Finite(min=8), metavar="N", help="How long to listen for a pulse."
)
@options.json_option
def doctor(port: str | None, board: str, sensor: str | None, seconds: float, as_json: bool) -> None:
    """Find the sensor, measure its true rate, and say what is wrong.

    Wear the sensor while this runs. With the bluetooth extra, it also lists the bands and cuffs that are nearby.

    Example: sphygmo doctor --board pi-4
    """

    def report(device: str, findings: Iterable[Finding]) -> bool:
        sound = True
        for finding in findings:
            sound &= finding.ok
            said = {"port": device, "ok": finding.ok, "finding": finding.words}
            print(json.dumps(said) if as_json else f"{'ok ' if finding.ok else 'BAD'} {finding.words}", flush=True)
        return sound

    if port:
        options.refuse_given("board", because="it only says which ports to try, and you gave --port")
    named = None if sensor is None else load_sensor(sensor)
    serial = [each for each in shipped_sensors() if each.is_serial]
    if named is not None and not named.is_serial:
        devices = [device] if (device := port or named.default_port) else []
    elif port:
        devices = [port]
    else:
        devices = [device for device in candidate_ports(load_board(board)) if not (named and is_i2c_bus(device))]
    healthy = False
    for device in devices:
        sensors = [named] if named else [load_sensor("i2c")] if is_i2c_bus(device) else serial
        healthy |= report(device, examine(device, sensors, seconds))
    scans = port is None and (named is None or named.traits.transport == "bluetooth")
    nearby = nearby_devices() if scans else []
    report("bluetooth", nearby)
    if not devices and any(finding.ok for finding in nearby):
        raise Refusal("no sensor was tried: to try a band, give its --sensor and its --port")
    if not devices:
        raise Refusal("no serial port was found: plug the sensor in or, for one on the header, give --board or --port")
    if not healthy:
        raise Refusal("no sensor is ready to use")
