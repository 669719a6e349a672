"""The bench's way in, until it builds a `Result` itself."""

from collections.abc import Sequence
from pathlib import Path

from sphygmo_host.report import files
from sphygmo_host.report.result import ModelResult, Result, Run
from sphygmo_train.scoring.scoreboard import Scoreboard, ScoredRecord


def write_report(
    folder: Path, board: Scoreboard, records: Sequence[ScoredRecord], real: Scoreboard | None = None
) -> Path:
    return files.write_report(folder, Result("bench", [ModelResult(Run(board, records), real and Run(real, records))]))
