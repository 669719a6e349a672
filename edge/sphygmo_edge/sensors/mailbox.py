"""A queue from another thread to the live loop, which can wait for it with `select`."""

import os
import threading
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")


class Mailbox(Generic[T]):
    """Its descriptor is readable for as long as an item waits."""

    def __init__(self) -> None:
        self._items: list[T] = []
        self._lock = threading.Lock()
        self._closed = False
        self._read_end, self._write_end = os.pipe()
        os.set_blocking(self._read_end, False)

    def fileno(self) -> int:
        return self._read_end

    def put(self, item: T) -> None:
        """Any thread may call this. After `close`, the item is dropped."""
        with self._lock:
            if self._closed:
                return
            if not self._items:
                os.write(self._write_end, b"!")
            self._items.append(item)

    def take(self) -> list[T]:
        """Everything that has been put since the last call, oldest first."""
        with self._lock:
            items, self._items = self._items, []
            if items:
                with suppress(BlockingIOError):
                    os.read(self._read_end, 1)
        return items

    def close(self) -> None:
        with self._lock:
            if not self._closed:
                self._closed, self._items = True, []
                os.close(self._read_end)
                os.close(self._write_end)
