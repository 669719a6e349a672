"""Opening the right source for a sensor file and a port."""

from functools import partial

from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Board, Sensor, load_sensor
from sphygmo_edge.sensors.hub.stream import HubStream
from sphygmo_edge.sensors.link import Link
from sphygmo_edge.sensors.pipe import STANDARD_INPUT, Pipe
from sphygmo_edge.sensors.plotter import PlotterStream
from sphygmo_edge.sensors.protocentral import ProtoCentralStream
from sphygmo_edge.sensors.source import Source
from sphygmo_edge.sensors.stream import Stream
from sphygmo_edge.text.roles import Hints


def open_source(
    sensor: Sensor | None, port: str | None, board: Board, baud: int | None = None, hints: Hints | None = None
) -> Source:
    """Without a `sensor`, the stream is recognised from its bytes. A `port` of "-" is standard input."""
    sensor = sensor or load_sensor("hub")
    if sensor.protocol == "i2c":
        from sphygmo_edge.sensors.i2c import open_i2c  # type: ignore[import-not-found, import-untyped, unused-ignore]

        return open_i2c(port or sensor.port or "/dev/i2c-1")  # type: ignore[no-any-return, unused-ignore]
    if sensor.protocol == "polar":
        from sphygmo_edge.sensors.bluetooth import (  # type: ignore[import-not-found, import-untyped, unused-ignore]
            open_polar,
        )

        return open_polar(sensor, port or sensor.port)  # type: ignore[no-any-return, unused-ignore]
    if (device := port or sensor.port or board.port) is None:
        raise InputError(f"board {board.name} has no port of its own: give --port; `sphygmo doctor` finds it")
    make_stream = partial(open_stream, sensor, hints)
    return Pipe(make_stream) if device == STANDARD_INPUT else Link(device, baud or sensor.baud, make_stream)


def open_stream(sensor: Sensor, hints: Hints | None = None) -> Stream:
    """The decoder for a sensor that sends bytes."""
    if not sensor.is_serial:
        raise InputError(f"sensor {sensor.name} is not on a serial port")
    if sensor.protocol == "text":
        return PlotterStream(hints or Hints())
    return HubStream() if sensor.protocol == "hub" else ProtoCentralStream(sensor.frames)
