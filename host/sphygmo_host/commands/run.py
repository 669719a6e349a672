import os
import signal
import sys
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NoReturn

import click

from sphygmo_edge.console.line_formats import make_format
from sphygmo_edge.console.terminal import open_terminal
from sphygmo_edge.cuff.methods import DEFAULT_METHOD, load_cuff_bundle, method_of
from sphygmo_edge.device.hooks import Hooks
from sphygmo_edge.device.instrument import DEFAULT_CUFF_EVERY_MIN, Setup
from sphygmo_edge.device.runtime import Flashable, Runtime
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.hardware import Board, Sensor, load_board, load_sensor
from sphygmo_edge.history.keeper import keep_history
from sphygmo_edge.inference.bundle import DEFAULT_MODEL, ECG_MODEL, Bundle
from sphygmo_edge.inference.delegate import load_for_board
from sphygmo_edge.logs.layout import Layout
from sphygmo_edge.logs.live import check_live_layout
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.pipeline import Options
from sphygmo_edge.sensors.opening import check_connection, open_source, transport_of
from sphygmo_edge.sensors.pipe import STANDARD_INPUT
from sphygmo_edge.storage.calibration_store import CalibrationStore
from sphygmo_edge.storage.recorder import DEFAULT_LIMIT_MB, Recorder
from sphygmo_edge.storage.state_folder import default_state_folder, lock_state_folder
from sphygmo_edge.update.slots import Slots, is_slot_folder
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@dataclass(frozen=True)
class _Flags:
    sensor: str | None
    port: str | None
    baud: int | None
    board: str
    model: str | None
    calibration: str | None
    calibrations: Path | None
    cuff_every: float
    cuff_method: str
    cuff_arm: str
    cuff_sd: tuple[float, float] | None
    expire: float
    state: Path | None
    no_store: bool
    record: Path | None
    record_limit: float
    web: str | None
    bluetooth_cuff: str | None
    bluetooth_user: int | None
    rate: float | None
    trust_rate: bool
    columns: str | None
    layout: Layout | None
    polarity: str | None
    swap_lights: bool
    as_json: bool
    format_name: str | None
    subject: str | None
    ascii_only: bool


@click.command()
@click.option(
    "--sensor",
    metavar="NAME",
    help="A sensor that `sphygmo boards` lists, or a TOML file.  [default: recognised from the stream]",
)
@click.option(
    "--port",
    metavar="DEVICE",
    help="A serial port, socket://HOST:PORT, rfc2217://HOST:PORT, - for standard input, an I2C bus, or a Bluetooth "
    "device.  [default: the board's]",
)
@click.option(
    "--baud", type=click.IntRange(1200, 12_000_000), metavar="N", help="The port's speed.  [default: the sensor's]"
)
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
    help="Minutes between sweeps of the hub's cuff; 0 is only on a key press.",
)
@click.option("--cuff-method", default=DEFAULT_METHOD, metavar="NAME", help="As for `sphygmo cuff`.")
@click.option(
    "--cuff-arm", default="same", type=click.Choice(["same", "other"]), help="The cuff's arm, against the PPG's."
)
@options.cuff_sd_option
@options.expire_option
@click.option(
    "--state",
    type=options.PATH,
    metavar="DIR",
    help="For the wearer's calibrations and history, and flashed models.  [default: ~/.local/state/sphygmo]",
)
@click.option(
    "--no-store", is_flag=True, help="Use no stored calibration, and store none and no history; so does --calibrations."
)
@click.option("--record", type=options.PATH, metavar="DIR", help="Save the raw signals and readings of each start.")
@click.option(
    "--record-limit",
    default=DEFAULT_LIMIT_MB,
    type=options.Finite(min=0, min_open=True),
    metavar="MB",
    help="The space for --record. The oldest recordings there are removed to stay within it.",
)
@click.option(
    "--web", metavar="[HOST:]PORT", help="Serve a live page for a phone; without HOST, to this computer only."
)
@click.option(
    "--bluetooth-cuff",
    metavar="DEVICE",
    help="The address of a shop-bought cuff, whose new readings calibrate; `sphygmo doctor` lists them.",
)
@click.option(
    "--bluetooth-user",
    type=click.IntRange(0, 255),
    metavar="N",
    help="The wearer's user number on that cuff, if it has several.",
)
@options.rate_option
@click.option(
    "--trust-rate", is_flag=True, help="Do not measure the sensor's rate: for a recording that is played into a port."
)
@options.columns_option
@options.layout_option
@options.polarity_option
@click.option(
    "--swap-lights", is_flag=True, help="For a MAX30102 on the I2C bus whose red and infrared `doctor` finds swapped."
)
@options.json_option
@options.format_option
@options.subject_option
@options.ascii_option
def run(**given: Any) -> None:
    """Show live blood pressure from a sensor.

    Example: sphygmo run --sensor hub --port /dev/ttyUSB0 --calibration 120/80
    """
    flags = _Flags(**given)
    sensor, hints = check_flags()
    # The first file that we opened would take a closed stream's place, and be read or written in its stead.
    if sys.stdout is None or sys.stderr is None or (sys.stdin is None and flags.port == STANDARD_INPUT):
        raise InputError("standard input, output or error is closed: give it a file or a pipe, such as /dev/null")
    board = load_board(flags.board)
    state = flags.state or default_state_folder()
    store = None if flags.no_store or flags.calibrations else state
    flashable, bundle, warning = _find_model(flags.model, board, state)
    calibrations = options.gather_calibrations(flags.calibration, flags.calibrations, layout=flags.layout)
    method_of(cuff_bundle := load_cuff_bundle(flags.cuff_method))  # A model that cannot read sweeps is refused now.
    name = options.choose_format(flags.as_json, flags.format_name, flags.subject)
    piped, hooks = flags.port == STANDARD_INPUT, Hooks()
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, _hang_up)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if store is not None:
            holder = f"`sphygmo run`, process {os.getpid()}, since {datetime.now():%Y-%m-%d %H:%M}"
            stack.enter_context(lock_state_folder(store, holder))
        if store and not calibrations and not hooks.clock.is_set() and CalibrationStore(store, hooks.clock).exists():
            click.echo("Waiting for the network to set the clock, to know the stored calibration's age.", err=True)
            hooks.clock.wait_until_set()
        source = open_source(
            sensor, flags.port, board, flags.baud, hints, trust_rate=flags.trust_rate, swap_lights=flags.swap_lights
        )
        stack.enter_context(closing(source))
        _plug_in(stack, hooks, flags, store)
        recorder = None if flags.record is None else Recorder(flags.record, flags.record_limit)
        setup = Setup(
            bundle=bundle,
            calibrations=calibrations,
            options=Options(
                expiry_s=flags.expire * 3600,
                cuff_bundle=cuff_bundle,
                cuff_on_ppg_arm=flags.cuff_arm == "same",
                cuff_sd_mmhg=flags.cuff_sd,
            ),
            cuff_every_s=0 if piped else flags.cuff_every * 60,
            state_folder=store,
            recorder=None if recorder is None else stack.enter_context(closing(recorder)),
            fallbacks=() if flashable is None else (DEFAULT_MODEL, ECG_MODEL),
            ppg_inverted=hints.inverted,
            hooks=hooks,
        )
        line_format = None if name is None else make_format(name, subject=flags.subject)
        terminal = stack.enter_context(open_terminal(line_format, flags.ascii_only, piped_sensor=piped))
        runtime = Runtime(setup, source, terminal, flashable)
        runtime.instrument.notify(warning)
        runtime.run()


def check_flags() -> tuple[Sensor | None, Hints]:
    """Refuses each flag that would do nothing, and gives the sensor and its hints. `flash --setup` calls it too."""
    flags = _Flags(**click.get_current_context().params)
    sensor = None if flags.sensor is None else load_sensor(flags.sensor)
    if flags.bluetooth_user is not None and flags.bluetooth_cuff is None:
        raise InputError("--bluetooth-user needs --bluetooth-cuff")
    if flags.record is None:
        options.refuse_given("record_limit", because="it is for --record")
    if flags.port == STANDARD_INPUT and flags.cuff_every:
        options.refuse_given("cuff_every", because="no cuff can be commanded through standard input")
    hints = options.gather_hints(flags.rate, flags.columns, flags.polarity, layout=flags.layout)
    if hints.layout is not None:
        check_live_layout(hints.layout)
        sensor = sensor or load_sensor("text")
    if sensor is not None and sensor.traits.states_rate:
        for_text = ("rate", "columns", "layout") if hints.layout else ("rate", "columns")
        options.refuse_given(*for_text, because=f"sensor {sensor.name} describes its own signals")
    if transport_of(sensor, flags.port or "") != "serial":
        sweeps = ("cuff_method", "cuff_arm", *["cuff_every"] * bool(flags.cuff_every))
        options.refuse_given("rate", "columns", "trust_rate", *sweeps, because="it is for a sensor on a serial port")
    if sensor is not None and not sensor.traits.has_cuff and flags.cuff_every:
        options.refuse_given("cuff_every", because=f"sensor {sensor.name} drives no cuff")
    check_connection(sensor, flags.port, flags.baud, flags.swap_lights)
    options.choose_format(flags.as_json, flags.format_name, flags.subject)
    return sensor, hints


def _plug_in(stack: ExitStack, hooks: Hooks, flags: _Flags, store: Path | None) -> None:
    if store is not None:
        stack.enter_context(keep_history(hooks, store))
    if flags.web is not None:
        require_extra("web")
        from sphygmo_edge.web.server import serve_page

        stack.enter_context(serve_page(hooks, flags.web, store))
    if flags.bluetooth_cuff is not None:
        from sphygmo_edge.device.bluetooth_cuff import listen_to_cuff

        stack.enter_context(listen_to_cuff(hooks, flags.bluetooth_cuff, flags.bluetooth_user))


def _find_model(model: str | None, board: Board, state: Path) -> tuple[Flashable | None, Bundle, str]:
    """Where new models may be flashed to, if anywhere; the model to start with; and a warning or ""."""
    if model is not None and not is_slot_folder(Path(model)):
        return None, *load_for_board(model, board)
    flashable = Flashable(Slots(state / "models" if model is None else Path(model)), board)
    return flashable, *flashable.load()


def _hang_up(*_: object) -> NoReturn:
    """Unwinding releases the cuff. Nobody asked to quit, so the exit code lets a service manager start us again."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    raise Refusal("the terminal hung up")
