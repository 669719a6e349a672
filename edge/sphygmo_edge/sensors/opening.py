"""The decoder for a sensor."""

from sphygmo_edge.hardware import Sensor
from sphygmo_edge.sensors.hub.stream import HubStream
from sphygmo_edge.sensors.plotter import PlotterStream
from sphygmo_edge.sensors.protocentral import ProtoCentralStream
from sphygmo_edge.sensors.stream import Stream
from sphygmo_edge.text.roles import Hints


def open_stream(sensor: Sensor, hints: Hints | None = None) -> Stream:
    if sensor.protocol == "text":
        return PlotterStream(hints or Hints())
    return HubStream() if sensor.protocol == "hub" else ProtoCentralStream(sensor.frames)
