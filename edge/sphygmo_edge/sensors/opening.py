"""Opening the right source for a sensor file and a port."""

from functools import partial
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Board, Sensor, shipped_sensors
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.sensors.link import Link
from sphygmo_edge.sensors.pipe import STANDARD_INPUT, Pipe
from sphygmo_edge.sensors.port import COMMON_BAUDS, has_baud
from sphygmo_edge.sensors.recognising import Recogniser
from sphygmo_edge.sensors.source import Source


def open_source(
    sensor: Sensor | None,
    port: str | None,
    board: Board,
    baud: int | None = None,
    hints: Hints | None = None,
    *,
    trust_rate: bool = False,
    swap_lights: bool = False,
) -> Source:
    """Open a sensor. Without a `port`, the sensor file's is used, or else the board's; "-" is standard input.

    Without a `sensor`, the stream is recognised from its bytes. A serial stream's rate is measured against the
    clock, unless `trust_rate` says that it is a recording, which may be played at any speed.
    """
    check_connection(sensor, port, baud, swap_lights)
    if sensor is not None and sensor.traits.transport == "bluetooth":
        from sphygmo_edge.sensors.bluetooth import open_polar

        return open_polar(sensor, port or sensor.port)
    device = port or (sensor.default_port if sensor else None) or _present_port(board)
    if transport_of(sensor, device) == "i2c":
        from sphygmo_edge.sensors.i2c import open_i2c

        return open_i2c(device, swap_lights)
    make_stream = partial(Recogniser, sensor, [known for known in shipped_sensors() if known.is_serial], hints)
    if device == STANDARD_INPUT:
        return Pipe(make_stream)
    first_baud = baud or (sensor.baud if sensor else COMMON_BAUDS[0])
    other_bauds = [] if baud or not has_baud(device) else [other for other in COMMON_BAUDS if other != first_baud]
    return Link(device, first_baud, make_stream, measures_rate=not trust_rate, other_bauds=other_bauds)


def check_connection(sensor: Sensor | None, port: str | None, baud: int | None, swap_lights: bool) -> None:
    """Refuses what does not fit this sensor on this port, without opening it."""
    device = port or (sensor.default_port if sensor else None) or ""
    transport = transport_of(sensor, device)
    if baud and (device == STANDARD_INPUT or transport != "serial" or is_i2c_bus(device)):
        raise InputError("--baud does not apply: it is for a serial port")
    if baud and not has_baud(device):
        raise InputError(f"the server of {device} sets its own baud rate: leave out --baud, or use rfc2217://")
    if sensor is not None and not sensor.is_serial and device == STANDARD_INPUT:
        raise InputError(f"sensor {sensor.name} cannot be read from standard input")
    if swap_lights and transport != "i2c":
        raise InputError('--swap-lights is for --sensor i2c; on the hub, put "swap_lights": true in its pins.json')


def transport_of(sensor: Sensor | None, device: str) -> str:
    """The sensor's or, without one, that which the device's name implies."""
    return sensor.traits.transport if sensor else "i2c" if is_i2c_bus(device) else "serial"


def is_i2c_bus(device: str) -> bool:
    return device.startswith("/dev/i2c-")


def _present_port(board: Board) -> str:
    if not board.ports:
        raise InputError(f"board {board.name} has no port of its own: give --port; `sphygmo doctor` finds it")
    return next((port for port in board.ports if Path(port).exists()), board.ports[0])
