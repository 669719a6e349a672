"""Where a payload can go: a folder, a host over ssh, or a serial console."""

import os
import re
import select
import shlex
import shutil
import stat
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

import click

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.sensors.port import Port
from sphygmo_edge.update.console_protocol import ACK, chunk_line
from sphygmo_host.flash.installer.plan import INSTALL_FOLDER

_NOT_FOUND, _SSH_FAILED = 127, 255
_UNPACK = 'folder="$(mktemp -d -t sphygmo-setup.XXXXXXXX)" && tar -xmf - -C "$folder" && echo "$folder"'
_RUN_SETUP = (
    '''folder="$1"; shift; trap 'rm -rf -- "$folder"' EXIT; trap 'exit 1' HUP INT; sh "$folder/setup.sh" "$@"'''
)
_BLOCK_BYTES = 4096
_ANSWER_S, _CHECKING_S, _ATTEMPTS = 2, 150, 5


def is_serial(target: str) -> bool:
    with suppress(OSError):
        return stat.S_ISCHR(Path(target).stat().st_mode)
    return target.startswith("/dev/")


@dataclass(frozen=True)
class SshTarget:
    """ssh://user@host:port/folder. The folder is where the models go, and may be left out."""

    destination: str
    port: int | None
    folder: str | None
    config: Path | None

    @classmethod
    def parse(cls, url: str, config: Path | None) -> "SshTarget":
        try:
            parts = urlsplit(url)
            destination, port = "@".join(filter(None, (parts.username, parts.hostname))), parts.port
        except ValueError:
            destination = ""
        if not re.fullmatch(r"(\w[\w.-]*@)?[\w:][\w.:-]*", destination) or not parts.hostname:
            raise InputError(f"{url} is not of the form ssh://user@host")
        if "?" in url or "#" in url or not (url + unquote(parts.path)).isprintable():
            raise InputError("a folder in an ssh:// address must be printable text, with ? written %3F and # as %23")
        return cls(destination, port, unquote(parts.path) if parts.path.strip("/") else None, config)

    def _command(self, script: str, arguments: Sequence[str], terminal: bool = False) -> list[str]:
        """`script` is always ours. Any other text travels in `arguments`, which the far shell takes as they are."""
        if shutil.which("ssh") is None:
            raise InputError("ssh is not installed on this computer")
        options = ["-F", str(self.config)] if self.config else ["-o", "ConnectTimeout=30"]
        options += ["-p", str(self.port)] if self.port else []
        options += ["-t", "-o", "LogLevel=ERROR"] if terminal else ["-T"]
        remote = shlex.join(["sh", "-c", script, "sh", *arguments])
        return ["ssh", *options, "--", self.destination, remote]

    def _send(self, data: bytes, script: str, *arguments: str) -> str:
        """Run `script` with `data` on its standard input, and return the last line that it prints."""
        command = self._command(script, arguments)
        ssh = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, bufsize=0
        )
        with (
            ssh,
            click.progressbar(
                length=len(data), label="Sending", file=sys.stderr, hidden=not sys.stderr.isatty()
            ) as bar,
        ):
            assert ssh.stdin is not None
            with suppress(BrokenPipeError):
                for start in range(0, len(data), _BLOCK_BYTES):
                    bar.update(ssh.stdin.write(data[start : start + _BLOCK_BYTES]))
            lines = ssh.communicate()[0].decode(errors="replace").strip().splitlines()
        said = "".join(filter(str.isprintable, lines[-1] if lines else "")).removeprefix("sphygmo: ")
        if ssh.returncode == _NOT_FOUND:
            raise InputError(f"{self.destination}: {said}; install the runtime there with --setup")
        if ssh.returncode:
            raise (Refusal if ssh.returncode == 1 else InputError)(f"{self.destination}: {said or 'ssh failed'}")
        return said

    def deliver(self, payload: bytes) -> str:
        options = ["--slots", self.folder] if self.folder else []
        return self._send(payload, f'PATH="$HOME/{INSTALL_FOLDER}/venv/bin:$PATH" sphygmo receive "$@"', *options)

    def run_setup(self, tar: bytes, undo: bool = False) -> None:
        """Unpack the setup files into a temporary folder, and run them on our terminal, so that sudo can ask."""
        folder = self._send(tar, _UNPACK)
        # The folder is removed afterwards, so nothing else that the device printed may be taken for it.
        if not re.fullmatch(r"/(.*/)?sphygmo-setup\.\w{8}", folder):
            raise InputError(f"{self.destination}: the setup files were not unpacked ({folder})")
        arguments = [folder, "--undo"] if undo else [folder]
        if code := subprocess.run(self._command(_RUN_SETUP, arguments, terminal=os.isatty(0))).returncode:
            raise (InputError if code == _SSH_FAILED else Refusal)(f"setup did not finish on {self.destination}")


def deliver_to_console(payload: bytes, device: str, baud: int) -> str:
    """Send the payload line by line to a running monitor, and return what it says of its checks."""
    with closing(Port(device, baud)) as port:
        answers, offset, failures = _Answers(port), 0, 0
        with click.progressbar(
            length=len(payload), label="Sending", file=sys.stderr, hidden=not sys.stderr.isatty()
        ) as bar:
            while offset < len(payload):
                port.write(chunk_line(payload, offset))
                word, text = answers.next(_ANSWER_S, ("have", "failed"))
                if word == "failed":
                    raise Refusal(f"{device}: {text}")
                reached = int(text) if text.isdigit() else offset
                failures = 0 if reached > offset else failures + 1
                if failures >= _ATTEMPTS:
                    raise InputError(
                        f"no monitor answers on {device} at {baud} baud; is `sphygmo run` on that console?"
                    )
                bar.update(reached - offset)
                offset = reached
        word, text = answers.next(_CHECKING_S, ("done", "failed"))
    if word != "done":
        raise Refusal(f"{device}: {text or 'the device did not say how its checks went'}")
    return text


class _Answers:
    """Picks the device's answers out from its screen."""

    def __init__(self, port: Port) -> None:
        self._port, self._heard = port, b""

    def next(self, timeout_s: float, words: Sequence[str]) -> tuple[str, str]:
        """Two empty strings if none comes in time."""
        deadline = time.monotonic() + timeout_s
        while not (match := re.search(rf"{ACK}({'|'.join(words)}) ([ -~]*)\r?\n".encode(), self._heard)):
            if (
                not select.select([self._port], [], [], max(deadline - time.monotonic(), 0))[0]
                or time.monotonic() > deadline
            ):
                return "", ""
            self._heard = self._heard[-_BLOCK_BYTES:] + self._port.read()
        self._heard = self._heard[match.end() :]
        return match[1].decode(), match[2].decode()
