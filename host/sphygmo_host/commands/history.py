import re
import sys
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from pathlib import Path

import click

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.history.salvage import lost_text
from sphygmo_edge.history.schema import FILE_NAME
from sphygmo_edge.history.store import DAMAGED_SUFFIX, UNSAVED_SUFFIX
from sphygmo_edge.storage.state_folder import default_state_folder
from sphygmo_host.commands import options
from sphygmo_host.history.digest import Digest
from sphygmo_host.history.exports import KINDS, export_lines
from sphygmo_host.history.figures import DEFAULT_NIGHT, Night
from sphygmo_host.history.report import summary_text, write_report
from sphygmo_host.history.withdrawing import withdraw_cuff_reading

_UNITS_S = {"min": 60, "h": 3600, "d": 86_400}


@click.command()
@click.option(
    "--state", type=options.PATH, metavar="DIR", help="The state folder, or a copy.  [default: ~/.local/state/sphygmo]"
)
@click.option(
    "--from", "start", metavar="T", help="Such as 2026-03-01, 2026-03-01T09:30, or 24h or 7d for so long ago."
)
@click.option("--to", "end", metavar="T", help="Likewise; a date includes that day.")
@options.json_option
@options.format_option
@click.option("--export", "kind", type=click.Choice(KINDS), help="What to print in that format.  [default: readings]")
@options.subject_option
@click.option("--report", type=options.PATH, metavar="DIR", help="Write report.html, one self-contained page, here.")
@click.option("--night", default=DEFAULT_NIGHT, metavar="FROM-TO", help="When the wearer is in bed.")
@click.option(
    "--withdraw",
    metavar="SBP/DBP",
    help="Take back that cuff reading, or the `last`. If several have these pressures, choose with --from and --to.",
)
def history(
    state: Path | None,
    start: str | None,
    end: str | None,
    as_json: bool,
    format_name: str | None,
    kind: str | None,
    subject: str | None,
    report: Path | None,
    night: str,
    withdraw: str | None,
) -> None:
    """Sum up the readings that `run` has kept, export them, write a report, or withdraw a cuff reading.

    Example: sphygmo history --from 24h --report today
    """
    span, in_bed = Span(_parse_time("--from", start), _parse_time("--to", end)), Night.parse(night)
    if span.start and span.end and span.start >= span.end:
        raise InputError(f"--from {start} is not before --to {end}")
    folder = state or default_state_folder()
    if withdraw is not None:
        options.refuse_given(
            "as_json", "format_name", "kind", "subject", "report", "night", because="--withdraw prints no readings"
        )
        print(withdraw_cuff_reading(folder, span, withdraw))
        return
    format_name = options.choose_format(as_json, format_name, subject) or ("csv" if kind else None)
    if format_name is not None and report is None:
        options.refuse_given("night", because="an export has no means of the day and the night")
    _warn_of_other_files(folder)
    with open_history(folder) as stored:
        if format_name is not None:
            _print(export_lines(stored, span, kind or "readings", format_name, subject))
        lost = stored.lost.copy()
        if format_name is None or report is not None:
            stored.lost.clear()
            if (digest := Digest.of_history(stored, span, in_bed)) is not None:
                _sum_up(digest, format_name is None, report)
            elif not stored.lost.total():
                raise InputError(
                    f"the history in {folder} has no readings{' in that span' if start or end else ' yet'}"
                )
        if (lost := lost | stored.lost).total():
            raise Refusal(f"the history in {folder} is damaged: {lost_text(lost, 'about ')} could not be read")


def _warn_of_other_files(folder: Path) -> None:
    for suffix, words in (
        (DAMAGED_SUFFIX, "is an earlier history that was damaged, and may hold readings that are missing here"),
        (UNSAVED_SUFFIX, "has readings that could not be added to the history; give it to --state to see them"),
    ):
        for path in sorted(folder.glob(f"{FILE_NAME}{suffix}-*[0-9]")):
            click.echo(f"warning: {path} {words}", err=True)


def _sum_up(digest: Digest, printed: bool, report: Path | None) -> None:
    """The page comes first, so that a closed pipe does not cost it."""
    path = None if report is None else write_report(report, digest)
    if printed:
        _print([summary_text(digest), "\n"])
    if path is not None:
        click.echo(f"Wrote {path}", err=True)


def _print(lines: Iterable[str]) -> None:
    try:
        sys.stdout.writelines(lines)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has seen enough, as `head` does; click ends quietly
        raise
    except OSError as error:
        raise InputError(f"cannot write the output: {error.strerror}") from error


def _parse_time(flag: str, text: str | None) -> datetime | None:
    """A time without an offset from UTC is in this computer's time zone."""
    if text is None:
        return None
    try:
        if ago := re.fullmatch(r"(\d+(?:\.\d+)?) ?(min|h|d)", text):
            return datetime.now().astimezone() - timedelta(seconds=float(ago[1]) * _UNITS_S[ago[2]])
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return datetime.combine(date.fromisoformat(text) + timedelta(days=flag == "--to"), time()).astimezone()
        return datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(f"{flag} {text} is not a time like 2026-03-01, 2026-03-01T09:30, 24h or 7d") from error
