"""The entry point: finds the command, and turns every failure into one line and an exit code."""

import importlib
import io
import keyword
import os
import signal
import sys

import click

_COMMANDS = (
    "demo",
    "run",
    "history",
    "estimate",
    "explain",
    "bench",
    "cuff",
    "models",
    "boards",
    "doctor",
    "pair",
    "flash",
    "receive",
    "data",
    "train",
    "quantize",
    "import",
    "export",
    "evaluate",
    "reproduce",
)
"""The command NAME is the function NAME in commands/NAME.py, which is imported only when it is needed.

A name that Python reserves has an underscore after it there.
"""
_DEBUG_VARIABLE = "SPHYGMO_DEBUG"
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        name = cmd_name + "_" * keyword.iskeyword(cmd_name)
        command: click.Command = getattr(importlib.import_module(f"sphygmo_host.commands.{name}"), name)
        _keep_summary_whole(command)
        return command


def _keep_summary_whole(command: click.Command) -> None:
    """Click cuts a summary short to fit one line of a command list, unless it is given as the short help."""
    first_paragraph = " ".join((command.help or "").split("\n\n")[0].split())
    command.short_help = first_paragraph.partition(". ")[0].removesuffix(".") + "."
    for subcommand in command.commands.values() if isinstance(command, click.Group) else ():
        _keep_summary_whole(subcommand)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="sphygmo")
def sphygmo() -> None:
    """Blood pressure from PPG and ECG, on a small device. Not a medical device.

    Start with: sphygmo demo
    """


def _use_one_blas_thread() -> None:
    """NumPy's threads gain nothing on our small matrices, and spin while they wait. A user's own setting stands.

    NumPy reads these variables as it loads, so this module must not import it. Workers inherit them.
    """
    if not any(map(os.environ.get, (*_BLAS_VARIABLES, "OMP_NUM_THREADS"))):
        os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))


def _run() -> tuple[int, str]:
    from sphygmo_edge.errors import InputError, Refusal

    try:
        return sphygmo.main(prog_name="sphygmo", standalone_mode=False) or 0, ""
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2, ""
    except click.ClickException as error:
        return 2, error.format_message()
    except InputError as error:
        return 2, str(error)
    except Refusal as error:
        return 1, str(error)
    except click.Abort:
        return 128 + signal.SIGINT, "interrupted"
    except Exception as error:
        if os.environ.get(_DEBUG_VARIABLE):
            raise
        return 1, f"unexpected {type(error).__name__}: {error} (set {_DEBUG_VARIABLE}=1 to see where)"


def main() -> None:
    _use_one_blas_thread()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    code, message = _run()
    if message:
        print(f"sphygmo: {' '.join(message.split())}", file=sys.stderr)
    sys.exit(code)
