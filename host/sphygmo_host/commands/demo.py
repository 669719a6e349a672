from contextlib import ExitStack, closing, suppress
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
from sphygmo_host.extras import require_extra
from sphygmo_host.wearer import ARM, CYCLE_S, SimulatedWearer, true_pressure_mmhg

_CUFF_EVERY_S = CYCLE_S // 2
_DEFAULT_SPEED = 4.0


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
    "--speed",
    type=options.Finite(min=0),
    metavar="X",
    help="Times real time; 0 is as fast as it can.  [default: 4, or 1 with --web]",
)
@options.model_option
@click.option(
    "--web", metavar="[HOST:]PORT", help="Serve a live page for a phone; without HOST, to this computer only."
)
@options.json_option
@options.ascii_option
def demo(seconds: int, speed: float | None, model: str, web: str | None, as_json: bool, ascii_only: bool) -> None:
    """Measure a simulated wearer, with no hardware.

    The cuff measures, the pressure rises, the cuff measures again, and the wearer takes a short walk. The signals come
    over a pseudo-terminal, as a hub's would.

    Example: sphygmo demo --seconds 120 --speed 1
    """
    setup = Setup(bundle=load_bundle(model), cuff_every_s=_CUFF_EVERY_S)
    wearer = SimulatedWearer(seconds)
    source = CuffedSource(wearer, wearer.arterial_mmhg, arm=ARM)
    if speed is None:
        speed = _DEFAULT_SPEED if web is None else 1.0
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if web is not None:
            require_extra("web")
            from sphygmo_edge.web.live_state import Demo
            from sphygmo_edge.web.server import serve_page

            stack.enter_context(serve_page(setup.hooks, web, demo=Demo(seconds, speed)))
        wire = stack.enter_context(closing(PseudoTerminal()))
        stack.enter_context(playing(Player(wire, source, HubEncoder(source.channels), speed)))
        link = stack.enter_context(closing(Link(wire.device, load_sensor("hub").baud, HubStream)))
        terminal = stack.enter_context(open_terminal(json_line if as_json else None, ascii_only))
        Runtime(setup, link, terminal, wrap=_BesideTruth).run()
    if web is not None:
        click.echo("The demo has ended, and its page with it; --seconds sets its length.", err=True)
