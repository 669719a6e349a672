import sys
from contextlib import closing, suppress
from pathlib import Path

import click

from sphygmo_edge.bundle import load_bundle
from sphygmo_edge.calibration_store import CalibrationStore, default_state_folder
from sphygmo_edge.console.keyboard import open_keyboard
from sphygmo_edge.console.screen import Screen, open_display
from sphygmo_edge.cuff.methods import DEFAULT_METHOD, load_method
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import DEFAULT_BOARD, load_board, load_sensor
from sphygmo_edge.instrument import DEFAULT_CUFF_EVERY_MIN, Setup
from sphygmo_edge.pipeline import DEFAULT_EXPIRY_H, Options
from sphygmo_edge.port import Port
from sphygmo_edge.runtime import run_instrument
from sphygmo_host.commands import options


@click.command()
@click.option("--sensor", default="hub", metavar="NAME", help="A sensor that `sphygmo boards` lists, or a TOML file.")
@click.option("--port", "device", metavar="DEVICE", help="The sensor's serial port.  [default: the board's]")
@click.option(
    "--board", default=DEFAULT_BOARD, metavar="NAME", help="A board that `sphygmo boards` lists, or a TOML file."
)
@options.model_option
@options.calibration_option
@options.calibrations_option
@click.option(
    "--cuff-every",
    default=DEFAULT_CUFF_EVERY_MIN,
    type=options.Finite(min=0),
    metavar="MIN",
    help="Minutes between sweeps; 0 is only on a key press.",
)
@click.option("--cuff-method", default=DEFAULT_METHOD, metavar="NAME", help="As for `sphygmo cuff`.")
@click.option(
    "--cuff-arm", default="same", type=click.Choice(["same", "other"]), help="The cuff's arm, against the PPG's."
)
@click.option(
    "--expire",
    default=DEFAULT_EXPIRY_H,
    type=options.Finite(min=0, min_open=True),
    metavar="HOURS",
    help="How long a calibration lasts.",
)
@click.option(
    "--state",
    type=options.PATH,
    metavar="DIR",
    help="Where the wearer's calibration is stored.  [default: ~/.local/state/sphygmo]",
)
@click.option("--no-store", is_flag=True, help="Neither use nor write a stored calibration; implied by --calibrations.")
@options.json_option
@options.ascii_option
def run(
    sensor: str,
    device: str | None,
    board: str,
    model: str,
    calibration: str | None,
    calibrations: Path | None,
    cuff_every: float,
    cuff_method: str,
    cuff_arm: str,
    expire: float,
    state: Path | None,
    no_store: bool,
    as_json: bool,
    ascii_only: bool,
) -> None:
    """Show live blood pressure from a sensor on a serial port.

    Example: sphygmo run --sensor hub --port /dev/ttyACM0 --calibration 120/80
    """
    host, baud = load_board(board), load_sensor(sensor).baud
    if (device := device or host.port) is None:
        raise InputError(f"board {host.name} has no port of its own: give --port")
    bundle = load_bundle(model, threads=host.threads)
    setup = Setup(
        bundle=bundle,
        calibrations=options.gather_calibrations(calibration, calibrations),
        options=Options(
            expiry_s=expire * 3600, cuff_method=load_method(cuff_method), cuff_on_ppg_arm=cuff_arm == "same"
        ),
        cuff_every_s=cuff_every * 60,
        store=None if no_store or calibrations else CalibrationStore(state or default_state_folder(), bundle.digest),
    )
    with (
        suppress(KeyboardInterrupt),
        closing(Port(device, baud)) as port,
        open_display(sys.stdout, as_json=as_json, ascii_only=ascii_only) as display,
        open_keyboard(sys.stdin, single_keys=isinstance(display, Screen)) as keyboard,
    ):
        run_instrument(setup, port, display, keyboard)
