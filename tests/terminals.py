"""A command on a pseudo-terminal, read through a terminal emulator."""

import os
import select
import subprocess
import time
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
