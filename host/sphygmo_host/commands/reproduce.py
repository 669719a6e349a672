from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("paper", type=click.Choice(["paviglianiti", "forouzanfar", "su", "malayeri"]))
@click.option("--index", type=options.PATH, metavar="CSV", help="An index of waveform records.")
@click.option(
    "--set",
    "set_name",
    default="mimic2",
    metavar="NAME",
    help="The index's set to train on and to take new people from.",
)
@click.option("--recordings", type=options.PATH, metavar="CSV", help="An index of cuff recordings, for forouzanfar.")
@click.option("--full", is_flag=True, help="Make the long runs behind the manual's tables, not quick ones.")
@click.option(
    "--budget",
    default=1.0,
    type=options.Finite(min=0, min_open=True),
    metavar="X",
    help="Multiplies the training steps.",
)
@click.option("--full-size", is_flag=True, help="Use the recipes' full network sizes, which are slow.")
@click.option(
    "--runs",
    "runs_folder",
    default=Path("runs/reproduce"),
    type=options.PATH,
    metavar="DIR",
    help="Where the runs and their learning curves are kept.",
)
@click.option("--only", multiple=True, metavar="NAME", help="Train only the runs of this name, which may hold a *.")
@click.option("--out", type=options.PATH, metavar="FILE", help="Also write the tables here, as Markdown.")
@options.jobs_option
@options.scheduler_option
def reproduce(
    paper: str,
    index: Path | None,
    set_name: str,
    recordings: Path | None,
    full: bool,
    budget: float,
    full_size: bool,
    runs_folder: Path,
    only: tuple[str, ...],
    out: Path | None,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Rebuild a paper's tables on your data, beside its published figures.

    Finished runs are kept, and a stopped one resumes: give the same command again.

    Example: sphygmo reproduce su --index records/index.csv
    """
    require_extra("train")
    from sphygmo_host.reproduce import forouzanfar, malayeri, paviglianiti, su
    from sphygmo_host.reproduce.runs import Runs
    from sphygmo_host.reproduce.study import Study
    from sphygmo_train.data.index import read_index
    from sphygmo_train.data.workers import Workers

    if index is None and (recordings is None or paper != "forouzanfar"):
        raise InputError("give --index; forouzanfar takes --recordings as well, or instead")
    if paper == "forouzanfar":
        unused = "set_name", "full", "budget", "full_size", "runs_folder", "only", "jobs", "scheduler"
        options.refuse_given(*unused, because="forouzanfar's networks take seconds, and are always trained in full")
    else:
        options.refuse_given("recordings", because="it is for forouzanfar")
    entries = [] if index is None else read_index(index)
    study = Study(entries, set_name.lower(), Runs(runs_folder, only), Workers(jobs, scheduler), full, budget, full_size)
    if paper == "forouzanfar":
        tables = forouzanfar.tables(study.entries, recordings)
    else:
        tables = {"paviglianiti": paviglianiti.tables, "su": su.tables, "malayeri": malayeri.tables}[paper](study)
    done = []
    for table in tables:
        print(table, flush=True)
        done.append(str(table))
        if out is not None:
            write_atomically(out, "\n".join(done))
