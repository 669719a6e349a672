"""The flags with which `bench` and `evaluate` fail a build."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from sphygmo_host.commands.options import PATH, Finite
from sphygmo_host.verdicts import IMPLIED_MIN_COVERAGE, Limits, read_earlier_score


def limit_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives the command two arguments: `limits`, and `junit`, which is a path or `None`."""

    @click.option("--max-mae", type=Finite(min=0), metavar="MMHG", help="Exit 1 if the SBP or DBP is further off.")
    @click.option(
        "--min-coverage",
        type=Finite(0, 1),
        metavar="SHARE",
        help=f"Exit 1 if the coverage is lower.  [default: {IMPLIED_MIN_COVERAGE} with --max-mae or --min-skill]",
    )
    @click.option("--min-skill", type=Finite(max=1), metavar="SKILL", help="Exit 1 if the skill is lower.")
    @click.option(
        "--baseline", type=PATH, metavar="JSON", help="An earlier run's scores.json; exit 1 if this is worse."
    )
    @click.option(
        "--max-regression",
        type=Finite(min=0),
        metavar="MMHG",
        help="How far the MAE may rise over the baseline's.  [default: 0]",
    )
    @click.option("--junit", type=PATH, metavar="XML", help="Write the checks and their figures as JUnit.")
    @wraps(command)
    def with_limits(
        max_mae: float | None,
        min_coverage: float | None,
        min_skill: float | None,
        baseline: Path | None,
        max_regression: float | None,
        **others: Any,
    ) -> None:
        earlier = None if baseline is None else read_earlier_score(baseline)
        command(limits=Limits(max_mae, min_coverage, min_skill, earlier, max_regression), **others)

    return with_limits
