import sys
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import click

from sphygmo_edge.bundle import load_bundle
from sphygmo_edge.console.keyboard import open_keyboard
from sphygmo_edge.console.screen import Screen, open_display
from sphygmo_edge.console.view import Display, View
from sphygmo_edge.hardware import load_sensor
from sphygmo_edge.instrument import Setup
from sphygmo_edge.port import Port
from sphygmo_edge.runtime import run_instrument
from sphygmo_host.commands import options
from sphygmo_host.patient import SimulatedPatient, arterial_mmhg, true_pressure_mmhg
from sphygmo_host.sources import CuffedSource
from sphygmo_host.virtual_hub import virtual_hub

_CUFF_EVERY_S = 150


@dataclass(frozen=True)
class _BesideTruth:
    """Adds the true pressure on the way to the display, where the estimator cannot see it."""

    display: Display

    def show(self, view: View) -> None:
        self.display.show(replace(view, true_mmhg=true_pressure_mmhg(view.reading.t_s if view.reading else 0)))


@click.command()
@click.option("--seconds", default=240, type=click.IntRange(min=1), metavar="N", help="Length, in the patient's time.")
@click.option(
    "--speed",
    default=4.0,
    type=options.Finite(min=0),
    metavar="X",
    help="Times real time; 0 is as fast as it can.",
)
@options.model_option
@options.json_option
@options.ascii_option
def demo(seconds: int, speed: float, model: str, as_json: bool, ascii_only: bool) -> None:
    """Measure a simulated patient over a pseudo-terminal: a cuff sweep, tracking, and another sweep.

    Example: sphygmo demo --seconds 60 --speed 1
    """
    setup = Setup(bundle=load_bundle(model), cuff_every_s=_CUFF_EVERY_S)
    with (
        suppress(KeyboardInterrupt),
        virtual_hub(CuffedSource(SimulatedPatient(seconds), arterial_mmhg), speed) as device,
        closing(Port(device, load_sensor("hub").baud)) as port,
        open_display(sys.stdout, as_json=as_json, ascii_only=ascii_only) as display,
        open_keyboard(sys.stdin, single_keys=isinstance(display, Screen)) as keyboard,
    ):
        run_instrument(setup, port, _BesideTruth(display), keyboard)
