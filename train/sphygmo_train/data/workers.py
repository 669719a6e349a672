"""Work record by record: here, on the local cores, or on a Dask cluster. The results are the same."""

import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from tqdm import tqdm

from sphygmo_edge.errors import InputError
from sphygmo_train.data.index import Entry

T = TypeVar("T")
_CONNECT_S = 10


@dataclass(frozen=True)
class Workers:
    """A cluster's workers need Sphygmo installed, and the records at the same paths."""

    jobs: int = 1
    scheduler: str | None = None

    def map(self, work: Callable[[Entry], T], entries: Sequence[Entry], title: str) -> Iterator[tuple[Entry, T]]:
        """Do `work` on each entry, and give the results in order, holding only a few at a time.

        A record that cannot be used is reported and left out.
        """
        succeeded = 0
        outcomes = tqdm(self._outcomes(work, entries), title, len(entries), disable=None)
        for entry, outcome in zip(entries, outcomes, strict=True):
            if isinstance(outcome, InputError):
                tqdm.write(f"left out: {outcome}", file=sys.stderr)
            else:
                succeeded += 1
                yield entry, outcome
        if not succeeded:
            raise InputError("none of the records could be used")

    def _outcomes(self, work: Callable[[Entry], T], entries: Sequence[Entry]) -> Iterator[T | InputError]:
        if self.scheduler is None and self.jobs == 1:
            yield from (_attempt(work, entry) for entry in entries)
            return
        with self._pool() as (submit, width):
            pending: deque[Any] = deque()
            for entry in entries:
                pending.append(submit(_attempt, work, replace(entry, path=entry.path.absolute())))
                if len(pending) > 2 * width:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    @contextmanager
    def _pool(self) -> Iterator[tuple[Callable[..., Any], int]]:
        if self.scheduler is None:
            with ProcessPoolExecutor(self.jobs, multiprocessing.get_context("spawn")) as pool:
                yield pool.submit, self.jobs
            return
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask: in the Sphygmo checkout, run: pip install ".[train]"') from None
        try:
            client = Client(self.scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {self.scheduler}") from error
        with client:
            yield (lambda *call: client.submit(*call, pure=False)), max(sum(client.nthreads().values()), 1)


def _attempt(work: Callable[[Entry], T], entry: Entry) -> T | InputError:
    try:
        return work(entry)
    except InputError as error:
        return error
