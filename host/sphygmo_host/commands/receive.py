import sys
from pathlib import Path

import click

from sphygmo_edge.hardware import DEFAULT_BOARD, load_board
from sphygmo_edge.storage.state_folder import default_state_folder
from sphygmo_edge.update.payload import MAX_BYTES
from sphygmo_edge.update.receiving import receive_payload
from sphygmo_edge.update.slots import Slots
from sphygmo_host.commands import options
from sphygmo_host.flash.installer.plan import INSTALL_FOLDER


@click.command(hidden=True)
@click.option("--slots", type=options.PATH, metavar="DIR", help="[default: ~/.local/state/sphygmo/models]")
def receive(slots: Path | None) -> None:
    """The device's end of `flash` over ssh. The budgets are those of the board that it was set up as.

    Example: sphygmo receive < payload
    """
    own = Path.home() / INSTALL_FOLDER / "board.toml"
    board = load_board(str(own) if own.is_file() else DEFAULT_BOARD)
    print(receive_payload(sys.stdin.buffer.read(MAX_BYTES), Slots(slots or default_state_folder() / "models"), board))
