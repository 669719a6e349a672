"""How another program takes a cuff reading back: it leaves a small file, which the run that owns the folder obeys."""

import json
import os
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import read_capped, write_atomically
from sphygmo_edge.schema import build, strip_version

FORMAT_VERSION = 1
_MAX_BYTES = 1000


@dataclass(frozen=True)
class WithdrawalRequest:
    sbp_mmhg: float
    dbp_mmhg: float
    unix_s: float | None
    """When the reading was taken, if that is known."""


def request_withdrawal(folder: Path, request: WithdrawalRequest) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **asdict(request)})
    write_atomically(folder / f"withdrawal-{time.time_ns()}-{os.getpid()}.json", text, private=True)


def read_withdrawal_requests(folder: Path) -> dict[Path, WithdrawalRequest]:
    """Remove each file once its request has been obeyed and stored. A file that is not such a request is left alone."""
    requests = {}
    with suppress(OSError):
        for path in sorted(folder.glob("withdrawal-*.json")):
            with suppress(InputError, ValueError):
                document = strip_version(json.loads(read_capped(path, _MAX_BYTES)), FORMAT_VERSION, str(path))
                requests[path] = build(WithdrawalRequest, document, str(path))
    return requests
