import asyncio
import os
import select
import sys

import click

from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.bluetooth import describe_nearby, require_bleak

_LISTEN_S = 5


@click.command()
@click.argument("address", required=False)
@click.option("--passkey", metavar="DIGITS", help="The number on the device's label.  [default: asked for, if needed]")
@click.option("--again", is_flag=True, help="Replace the stored keys, for a device that has forgotten this computer.")
def pair(address: str | None, passkey: str | None, again: bool) -> None:
    """Pair with a Bluetooth cuff or chest strap, and check that its keys are kept.

    Put the device in pairing mode first. Without ADDRESS, this lists those that are nearby.

    Example: sphygmo pair 00:5F:BF:12:34:56
    """
    require_bleak()
    if sys.platform != "linux":
        raise InputError("this command is for Linux; other systems offer to pair when `sphygmo run` first connects")
    from sphygmo_edge.sensors.bluetooth.pairing import Dialogue, pair_device, parse_passkey

    number = None if passkey is None else parse_passkey(passkey)
    if address is None:
        for _, words in describe_nearby(_LISTEN_S):
            click.echo(words)
        raise InputError("give the address of your own device: sphygmo pair ADDRESS")
    pair_device(address, Dialogue(click.echo, _ask), number, again)


async def _ask(question: str) -> str:
    """Unlike `input`, this lets the pairing go on meanwhile, so that we hear at once if the device gives up."""
    click.echo(question, nl=False)
    if sys.stdin is None:
        return ""
    while not select.select([sys.stdin], [], [], 0)[0]:
        await asyncio.sleep(0.05)
    typed = os.read(sys.stdin.fileno(), 100).decode(errors="replace")
    if not sys.stdin.isatty():
        click.echo()
    return typed
