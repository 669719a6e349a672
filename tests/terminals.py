"""A command on a pseudo-terminal, read through a terminal emulator."""

import os
import select
import subprocess
import threading
import time
import tty
from contextlib import contextmanager

import pyte

from driving import COMMAND, ENVIRONMENT


class Terminal:
    def __init__(self, words, term):
        self.ours, self.theirs = os.openpty()
        self.screen, self.raw = pyte.Screen(80, 24), b""
        self.stream = pyte.ByteStream(self.screen)
        environment = ENVIRONMENT | {"TERM": term, "LC_ALL": "C.UTF-8"}
        ends = dict.fromkeys(("stdin", "stdout", "stderr"), self.theirs)
        self.process = subprocess.Popen([*COMMAND, *words], env=environment, start_new_session=True, **ends)

    def wait_for(self, *words):
        deadline = time.monotonic() + 60
        while not all(word in "\n".join(self.screen.display) for word in words):
            assert time.monotonic() < deadline, "\n".join(self.screen.display)
            self.read()

    def type(self, keys):
        os.write(self.ours, keys.encode())

    def read(self):
        if select.select([self.ours], [], [], 0.1)[0]:
            data = os.read(self.ours, 65536)
            self.raw += data
            self.stream.feed(data)

    def exit_code(self):
        for _ in range(600):
            self.read()
            if self.process.poll() is not None:
                break
        self.read()
        return self.process.poll()


@contextmanager
def terminal(*words, term="xterm"):
    opened = Terminal(words, term)
    try:
        yield opened
    finally:
        opened.process.kill()
        opened.process.wait()
        os.close(opened.ours)
        os.close(opened.theirs)


@contextmanager
def null_modem(end):
    """A device whose other side is `end`, as two serial adapters with crossed wires are."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    stop = threading.Event()

    def carry():
        while not stop.is_set():
            for source in select.select([ours, end], [], [], 0.05)[0]:
                os.write(end if source == ours else ours, os.read(source, 1024))

    thread = threading.Thread(target=carry, daemon=True)
    thread.start()
    try:
        yield os.ttyname(theirs)
    finally:
        stop.set()
        thread.join(1)
