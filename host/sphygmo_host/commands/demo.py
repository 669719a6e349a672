from contextlib import closing, suppress
from dataclasses import dataclass, replace

import click

from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.console.terminal import open_terminal
from sphygmo_edge.console.view import Display, View
from sphygmo_edge.device.instrument import Setup
from sphygmo_edge.device.runtime import Runtime
from sphygmo_edge.hardware import load_sensor
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_edge.sensors.hub.stream import HubStream
from sphygmo_edge.sensors.link import Link
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.sources import CuffedSource
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_host.commands import options
from sphygmo_host.wearer import ARM, CYCLE_S, SimulatedWearer, true_pressure_mmhg

_CUFF_EVERY_S = CYCLE_S // 2


@dataclass(frozen=True)
class _BesideTruth:
    """Adds the true pressure on the way to the display, where the estimator cannot see it."""

    display: Display

    def show(self, view: View) -> None:
        self.display.show(replace(view, true_mmhg=true_pressure_mmhg(view.reading.t_s if view.reading else 0)))


@click.command()
@click.option(
    "--seconds", default=CYCLE_S, type=click.IntRange(min=1), metavar="N", help="Length, in the wearer's time."
)
@click.option(
    "--speed", default=4.0, type=options.Finite(min=0), metavar="X", help="Times real time; 0 is as fast as it can."
)
@options.model_option
@options.json_option
@options.ascii_option
def demo(seconds: int, speed: float, model: str, as_json: bool, ascii_only: bool) -> None:
    """Measure a simulated wearer, with no hardware.

    The cuff measures, the pressure rises, the cuff measures again, and the wearer takes a short walk. The signals come
    over a pseudo-terminal, as a hub's would.

    Example: sphygmo demo --seconds 120 --speed 1
    """
    setup = Setup(bundle=load_bundle(model), cuff_every_s=_CUFF_EVERY_S)
    wearer = SimulatedWearer(seconds)
    source = CuffedSource(wearer, wearer.arterial_mmhg, arm=ARM)
    with (
        suppress(KeyboardInterrupt),
        closing(PseudoTerminal()) as wire,
        playing(Player(wire, source, HubEncoder(source.channels), speed)),
        closing(Link(wire.device, load_sensor("hub").baud, HubStream)) as link,
        open_terminal(json_line if as_json else None, ascii_only) as terminal,
    ):
        Runtime(setup, link, terminal, wrap=_BesideTruth).run()
