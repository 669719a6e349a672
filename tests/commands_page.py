"""The manual's reference of commands, made from their --help. `python tests/commands_page.py` renews it."""

from pathlib import Path

import click

from sphygmo_host import cli

PAGE = Path(__file__).parents[1] / "docs/commands.md"
OPENING = """# Commands

This page is generated from each command's `--help`. Every command exits with 0 when it is done, 1 when a check failed
or a measurement was refused, and 2 for bad input or usage.
"""


def contexts(command=cli.sphygmo, name="sphygmo", parent=None):
    """A context for this command and for each under it, except the hidden ones."""
    context = click.Context(command, parent, name, terminal_width=100, **command.context_settings)
    yield context
    for child_name in command.list_commands(context) if isinstance(command, click.Group) else ():
        if not (child := command.get_command(context, child_name)).hidden:
            yield from contexts(child, child_name, context)


def page_text():
    sections = (f"## {context.command_path}\n\n```text\n{context.get_help()}\n```\n" for context in contexts())
    return "\n".join([OPENING, *sections])


if __name__ == "__main__":
    PAGE.write_text(page_text())
