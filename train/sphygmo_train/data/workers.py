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
from sphygmo_train.data.index import Entry, by_person

T = TypeVar("T")
U = TypeVar("U")
_CONNECT_S = 10


@dataclass(frozen=True)
class Workers:
    """A cluster's workers need Sphygmo installed, and the records at the same paths."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs > 1 and self.scheduler is not None:
            raise InputError("give either --jobs or --scheduler; a cluster has its own number of workers")

    def map(self, work: Callable[[Entry], T], entries: Sequence[Entry], title: str) -> Iterator[tuple[Entry, T]]:
        """Do `work` on each entry, and give the results in order, holding only a few at a time.

        A record that cannot be used is reported and left out.
        """
        succeeded = 0
        outcomes = tqdm(self._outcomes(work, list(map(self._placed, entries))), title, len(entries), disable=None)
        for entry, outcome in zip(entries, outcomes, strict=True):
            if isinstance(outcome, InputError):
                tqdm.write(f"left out: {outcome}", file=sys.stderr)
            else:
                succeeded += 1
                yield entry, outcome
        if not succeeded:
            raise InputError("none of the records could be used")

    def map_people(self, work: Callable[[list[Entry]], T], entries: Sequence[Entry], title: str) -> Iterator[T]:
        """Do `work` on each person's records together. It must deal with a bad record itself."""
        people = by_person(list(map(self._placed, entries)))
        for outcome in tqdm(self._outcomes(work, people), title, len(people), disable=None, unit="person"):
            if isinstance(outcome, InputError):
                raise outcome
            yield outcome

    def _placed(self, entry: Entry) -> Entry:
        """A cluster's workers may run in another folder."""
        return entry if self.scheduler is None else replace(entry, path=entry.path.absolute())

    def _outcomes(self, work: Callable[[U], T], entries: Sequence[U]) -> Iterator[T | InputError]:
        if self.scheduler is None and min(self.jobs, len(entries)) <= 1:
            yield from (_attempt(work, entry) for entry in entries)
            return
        with self._pool() as (submit, width):
            pending: deque[Any] = deque()
            for entry in entries:
                pending.append(submit(_attempt, work, entry))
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


def _attempt(work: Callable[[U], T], entry: U) -> T | InputError:
    try:
        return work(entry)
    except InputError as error:
        return error
