from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import click

from sphygmo_edge.console.line_formats import make_format
from sphygmo_edge.console.terminal import open_terminal
from sphygmo_edge.cuff.methods import DEFAULT_METHOD, load_cuff_bundle, method_of
from sphygmo_edge.device.calibration_store import default_state_folder
from sphygmo_edge.device.instrument import DEFAULT_CUFF_EVERY_MIN, Setup
from sphygmo_edge.device.recording import Recorder
from sphygmo_edge.device.runtime import Flashable, Runtime
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Board, load_board, load_sensor
from sphygmo_edge.inference.bundle import ECG_MODEL, Bundle, load_bundle
from sphygmo_edge.inference.delegate import load_for_board
from sphygmo_edge.pipeline import Options
from sphygmo_edge.sensors.link import Link
from sphygmo_edge.sensors.opening import open_stream
from sphygmo_edge.update.slots import Slots, is_slot_folder
from sphygmo_host.commands import options


@dataclass(frozen=True)
class _Flags:
    sensor: str
    port: str | None
    baud: int | None
    board: str
    model: str | None
    calibration: str | None
    calibrations: Path | None
    cuff_every: float
    cuff_method: str
    cuff_arm: str
    expire: float
    state: Path | None
    no_store: bool
    record: Path | None
    rate: float | None
    columns: str | None
    polarity: str | None
    as_json: bool
    format_name: str | None
    subject: str | None
    ascii_only: bool


@click.command()
@options.sensor_option
@click.option("--port", metavar="DEVICE", help="The sensor's serial port.  [default: the board's]")
@click.option("--baud", type=click.IntRange(1200, 12_000_000), metavar="N", help="[default: the sensor's]")
@options.board_option
@click.option(
    "--model",
    metavar="M",
    help="A shipped model, a bundle, or a folder that is flashed to.  [default: the last one flashed, else tracker]",
)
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
@options.expire_option
@click.option(
    "--state",
    type=options.PATH,
    metavar="DIR",
    help="For the wearer's calibration and flashed models.  [default: ~/.local/state/sphygmo]",
)
@click.option("--no-store", is_flag=True, help="Neither use nor write a stored calibration; implied by --calibrations.")
@click.option("--record", type=options.PATH, metavar="DIR", help="Save the raw signals and the readings here.")
@options.rate_option
@options.columns_option
@options.polarity_option
@options.json_option
@options.format_option
@options.subject_option
@options.ascii_option
def run(**given: Any) -> None:
    """Show live blood pressure from a sensor on a serial port.

    Example: sphygmo run --sensor hub --port /dev/ttyUSB0 --calibration 120/80
    """
    flags = _Flags(**given)
    board, sensor = load_board(flags.board), load_sensor(flags.sensor)
    if (device := flags.port or board.port) is None:
        raise InputError(f"board {board.name} has no port of its own: give --port; `sphygmo doctor` finds it")
    hints = options.gather_hints(flags.rate, flags.columns, flags.polarity)
    state = flags.state or default_state_folder()
    flashable, bundle, warning = _find_model(flags.model, board, state)
    calibrations = options.gather_calibrations(flags.calibration, flags.calibrations)
    method_of(cuff_bundle := load_cuff_bundle(flags.cuff_method))
    name = "json" if flags.as_json else flags.format_name
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        link = stack.enter_context(
            closing(Link(device, flags.baud or sensor.baud, partial(open_stream, sensor, hints)))
        )
        setup = Setup(
            bundle=bundle,
            calibrations=calibrations,
            options=Options(
                expiry_s=flags.expire * 3600, cuff_bundle=cuff_bundle, cuff_on_ppg_arm=flags.cuff_arm == "same"
            ),
            cuff_every_s=flags.cuff_every * 60,
            state_folder=None if flags.no_store or flags.calibrations else state,
            recorder=None if flags.record is None else stack.enter_context(closing(Recorder(flags.record))),
            fallback=load_bundle(ECG_MODEL) if flags.model is None else None,
            ppg_inverted=hints.inverted,
        )
        line_format = None if name is None else make_format(name, datetime.now(), flags.subject)
        runtime = Runtime(setup, link, stack.enter_context(open_terminal(line_format, flags.ascii_only)), flashable)
        runtime.instrument.notify(warning)
        runtime.run()


def _find_model(model: str | None, board: Board, state: Path) -> tuple[Flashable | None, Bundle, str]:
    if model is not None and not is_slot_folder(Path(model)):
        return None, *load_for_board(model, board)
    flashable = Flashable(Slots(state / "models" if model is None else Path(model)), board)
    return flashable, *flashable.load()
