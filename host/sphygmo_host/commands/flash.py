from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.files import write_atomically
from sphygmo_edge.hardware import DEFAULT_BOARD, load_board
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_edge.update.payload import bundle_files, pack
from sphygmo_edge.update.receiving import receive_payload
from sphygmo_edge.update.slots import Slots
from sphygmo_host.commands import options
from sphygmo_host.flash.setup import UNPACK_AND_RUN, as_tar, setup_files
from sphygmo_host.flash.targets import SshTarget, deliver_to_console, is_serial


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
@options.sensor_option
@click.option("--ssh-config", type=options.PATH, metavar="FILE", help="In place of ~/.ssh/config.")
def flash(
    bundle: str | None,
    target: str,
    rollback: bool,
    setup: bool,
    board: str | None,
    sensor: str,
    ssh_config: Path | None,
) -> None:
    """Put BUNDLE, a shipped model's name or a folder, on a device. The device checks it before it switches.

    Example: sphygmo flash tracker --to ssh://pi@raspberrypi.local --setup --board pi-4
    """
    if (bundle is not None) + rollback != 1 and not (setup and bundle is None):
        raise InputError("give a BUNDLE, or --rollback")
    payload = pack({}) if rollback else None
    if bundle is not None:
        start_estimator(checked := load_bundle(bundle))
        payload = pack(bundle_files(checked))
    known = load_board(board or DEFAULT_BOARD)

    if target.startswith("ssh://"):
        host = SshTarget.parse(target, ssh_config)
        if setup and host.folder:
            raise InputError("with --setup, leave the folder out of the address")
        if setup:
            click.echo("Installing the runtime; this can take minutes.", err=True)
            print(host.run(UNPACK_AND_RUN, as_tar(setup_files(board or DEFAULT_BOARD, sensor, slots_beside=False))))
        if payload is not None:
            print(host.deliver(payload))
    elif is_serial(target):
        if setup or payload is None:
            raise InputError("a serial console has no shell to install with; use --setup over ssh or onto the card")
        print(deliver_to_console(payload, target, known.console_baud))
    elif "://" in target or not Path(target).absolute().parent.is_dir():
        raise InputError(
            f"{target} is not an ssh:// address, a serial device, or in a folder that exists; is the card mounted?"
        )
    else:
        files = setup_files(board or DEFAULT_BOARD, sensor, slots_beside=True) if setup else {}
        if payload is not None:
            print(receive_payload(payload, Slots(Path(target)), known))
        for name, content in files.items():
            write_atomically(Path(target, name), content)
        if setup:
            print("On the device, run setup.sh from that folder once.")
