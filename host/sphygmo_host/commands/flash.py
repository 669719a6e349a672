import shlex
from dataclasses import replace
from pathlib import Path

import click
from click.core import ParameterSource

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.hardware import DEFAULT_BOARD, load_board
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_edge.update.payload import bundle_files, pack
from sphygmo_edge.update.receiving import receive_payload
from sphygmo_edge.update.slots import Slots
from sphygmo_host.commands import options
from sphygmo_host.flash.setup import (
    SCRIPT_NAME,
    Startup,
    as_tar,
    check_folder,
    setup_files,
    undo_files,
    write_to_folder,
)
from sphygmo_host.flash.targets import SshTarget, deliver_to_console, is_serial

_NOT_AT_BOOT = {
    "--board": "give it to flash itself",
    "--sensor": "give it to flash itself",
    "--model": "the device runs the model that was last flashed",
    "--calibration": "an old cuff reading would count as new at every start",
    "--calibrations": "old cuff readings would count as new at every start",
}
_EXTRAS = {"--web": "web", "--bluetooth-cuff": "bluetooth"}


@click.command()
@click.argument("bundle", required=False)
@click.option(
    "--to", "target", required=True, metavar="TARGET", help="A folder or card, ssh://user@host, or a serial console."
)
@click.option("--rollback", is_flag=True, help="Go back to the model before.")
@click.option("--setup", is_flag=True, help="Also install the runtime, and start it at boot.")
@click.option(
    "--board", metavar="NAME", help="The device's board: for --setup, a folder's budgets, or a console's baud rate."
)
@click.option("--sensor", metavar="NAME", help="For --setup: the device's sensor.  [default: recognised at each start]")
@click.option("--record", is_flag=True, help="For --setup: save the raw signals at every start.")
@click.option("--run-flags", metavar="TEXT", help='For --setup: more flags for `run`, as in "--web 0.0.0.0:8080".')
@click.option("--undo-setup", is_flag=True, help="Take back all that --setup did. The wearer's data is kept.")
@click.option("--ssh-config", type=options.PATH, metavar="FILE", help="In place of ~/.ssh/config.")
def flash(
    bundle: str | None,
    target: str,
    rollback: bool,
    setup: bool,
    board: str | None,
    sensor: str | None,
    record: bool,
    run_flags: str | None,
    undo_setup: bool,
    ssh_config: Path | None,
) -> None:
    """Put a model on a device, or set the device up to start the monitor at boot.

    BUNDLE is a shipped model's name, a bundle's folder, or a training run's folder. The device checks the model
    before it switches to it.

    Example: sphygmo flash tracker --to ssh://pi@raspberrypi.local --setup --board pi-4 --sensor i2c
    """
    if not setup and (record or run_flags is not None):
        raise InputError("--record and --run-flags go with --setup")
    if not setup:
        options.refuse_given("sensor", because="it is for --setup")
    if not target.startswith("ssh://"):
        options.refuse_given("ssh_config", because="it is for an ssh:// address")
    elif not setup:
        options.refuse_given("board", because="over ssh, the device goes by the board that it was set up as")
    if undo_setup:
        if setup or rollback or bundle is not None:
            raise InputError("--undo-setup goes alone with --to")
        if not target.startswith("ssh://"):
            raise InputError(f"--undo-setup works over ssh; on the device itself, run: sh {SCRIPT_NAME} --undo")
        SshTarget.parse(target, ssh_config).run_setup(as_tar(undo_files()), undo=True)
        return
    if (bundle is not None) + rollback != 1 and not (setup and bundle is None):
        raise InputError("give a BUNDLE, or --rollback")
    payload = pack({}) if rollback else None
    if bundle is not None:
        start_estimator(checked := load_bundle(bundle))
        payload = pack(bundle_files(checked))
    known = load_board(board or DEFAULT_BOARD)
    startup = _with_run_flags(Startup(board or DEFAULT_BOARD, sensor, record), run_flags)

    if target.startswith("ssh://"):
        host = SshTarget.parse(target, ssh_config)
        if setup and host.folder:
            raise InputError("with --setup, leave the folder out of the address")
        if setup:
            host.run_setup(as_tar(setup_files(startup, models_beside=False)))
        if payload is not None:
            print(host.deliver(payload))
    elif is_serial(target):
        if setup or payload is None:
            raise InputError("a serial console has no shell to install with; use --setup over ssh or onto the card")
        print(deliver_to_console(payload, target, known.console_baud))
    elif "://" in target or not target or not Path(target).absolute().parent.is_dir():
        raise InputError(
            f"{target!r} is not an ssh:// address, a serial device, or in a folder that exists; is the card mounted?"
        )
    else:
        files = setup_files(startup, models_beside=True) if setup else {}
        if setup:
            check_folder(Path(target))
        if payload is not None:
            print(receive_payload(payload, Slots(Path(target)), known))
        if setup:
            write_to_folder(files, Path(target))
            print(f"On the device, go to that folder and run: sh {SCRIPT_NAME}")


def _with_run_flags(startup: Startup, text: str | None) -> Startup:
    """The flags are checked here, because a mistake in them would otherwise show only at the device's next boot."""
    from sphygmo_host.commands.run import check_flags, run

    try:
        words = shlex.split(text or "")
        context = run.make_context("run", list(words), help_option_names=[])
    except ValueError as error:
        raise InputError(f"--run-flags: {error}") from error
    except click.ClickException as error:
        raise InputError(f"--run-flags: {error.format_message()}") from error
    given = {
        parameter.opts[0]: context.params[parameter.name]
        for parameter in run.params
        if parameter.name and context.get_parameter_source(parameter.name) == ParameterSource.COMMANDLINE
    }
    if refused := sorted(given.keys() & _NOT_AT_BOOT):
        raise InputError(f"--run-flags cannot hold {refused[0]}: {_NOT_AT_BOOT[refused[0]]}")
    own_words = ["--record", "recordings"] * startup.record + ["--sensor", startup.sensor or ""] * bool(startup.sensor)
    with run.make_context("run", [*own_words, *words], help_option_names=[]):
        check_flags()
    extras = [extra for flag, extra in _EXTRAS.items() if flag in given]
    return replace(startup, run_flags=words, port=given.get("--port"), extras=extras)
