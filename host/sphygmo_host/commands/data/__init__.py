"""`sphygmo data`: the commands that get records ready for training and scoring."""

import click

from sphygmo_host.commands.data.examples import examples
from sphygmo_host.commands.data.export import export
from sphygmo_host.commands.data.fetch import fetch
from sphygmo_host.commands.data.index import index


@click.group(commands=[fetch, index, examples, export])
def data() -> None:
    """Fetch records, index them, and export examples and recordings.

    Example: sphygmo data fetch bidmc bidmc09
    """
