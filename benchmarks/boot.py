"""Takes the disk that boot.sh has built through `flash --setup`, two reboots and the undo, under a real systemd.

The guest's first serial port is its console. Into the second, this script plays a simulated wearer as the hub.
"""

import os
import re
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyte

from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.wearer import STILL_CHANNELS, SimulatedWearer

PASSWORD = "raspberry"
BOOT_FILES = "/boot/firmware/config.txt /boot/firmware/cmdline.txt"
PATIENCE_S = 900


def wait_until(what: str, done: Callable[[], object], context: Callable[[], str] = str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not done():
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: {what}\n{context()}")
        time.sleep(3)
    print(f"ok: {what}", flush=True)


def check(what: str, holds: object) -> None:
    if not holds:
        sys.exit(f"FAILED: {what}")
    print(f"ok: {what}", flush=True)


class Guest:
    def __init__(self, work: Path) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self._work, self._config = work, work / "ssh_config"
        (work / "known_hosts").unlink(missing_ok=True)
        self._config.write_text(
            f'Port {self._port}\nIdentityFile "{work}/key"\nUserKnownHostsFile "{work}/known_hosts"\n'
            "StrictHostKeyChecking accept-new\nBatchMode yes\nConnectTimeout 180\n"
        )
        self._cmdline = (work / "root/boot/firmware/cmdline.txt").read_text()
        self._screen = pyte.Screen(80, 24)

    def screen(self) -> str:
        return "\n".join(self._screen.display)

    def clear_screen(self) -> None:
        self._screen.reset()

    def ssh(self, command: str, as_root: bool = False) -> str:
        words = ["ssh", "-F", str(self._config), "pi@127.0.0.1", f"sudo -S {command}" if as_root else command]
        return subprocess.run(words, input=PASSWORD + "\n", capture_output=True, text=True).stdout.strip()

    def flash(self, *words: str) -> str:
        """On a terminal, as a user would. The password is typed whenever sudo asks for it."""
        ours, theirs = os.openpty()
        command = [sys.executable, "-m", "sphygmo_host", "flash", *words]
        command += ["--to", "ssh://pi@127.0.0.1", "--ssh-config", str(self._config)]
        said = b""
        with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True) as flash:
            os.close(theirs)
            with suppress(OSError):
                while data := os.read(ours, 4096):
                    said += data
                    if said.endswith(b"password for pi: "):
                        os.write(ours, f"{PASSWORD}\n".encode())
        os.close(ours)
        print(re.sub(r"(?s).*Sending[^\n]*\n", "", said.decode(errors="replace"), count=1))
        check(f"flash {' '.join(words)}", flash.returncode == 0)
        return said.decode(errors="replace")

    @contextmanager
    def booted(self) -> Iterator[socket.socket]:
        """Gives the console's line. Like a Pi's firmware, it reads the kernel's command line from cmdline.txt."""
        console, sensor = socket.socketpair(), socket.socketpair()
        command = ["qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-m", "512", "-nodefaults"]
        command += ["-display", "none", "-no-reboot", "-kernel", "root/vmlinuz"]
        command += ["-append", self._cmdline.strip().replace("serial0", "ttyS0")]
        command += ["-drive", "file=disk.img,format=raw,if=none,id=disk", "-device", "nvme,serial=1,drive=disk"]
        command += ["-netdev", f"user,id=net,restrict=on,hostfwd=tcp:127.0.0.1:{self._port}-:22"]
        command += ["-device", "virtio-net-pci,netdev=net,romfile="]
        for name, (_, theirs) in {"console": console, "sensor": sensor}.items():
            command += ["-chardev", f"socket,id={name},fd={theirs.fileno()}", "-serial", f"chardev:{name}"]
        self.clear_screen()
        with subprocess.Popen(command, cwd=self._work, pass_fds=(console[1].fileno(), sensor[1].fileno())) as qemu:
            console[1].close()
            sensor[1].close()
            threading.Thread(target=self._watch, args=(console[0],), daemon=True).start()
            threading.Thread(target=play_wearer, args=(sensor[0],), daemon=True).start()
            try:
                wait_until("the guest has booted", lambda: self.ssh("echo up"), self.screen)
                yield console[0]
                self._cmdline = self.ssh("cat /boot/firmware/cmdline.txt")
                self.ssh("systemctl reboot", as_root=True)
                qemu.wait(PATIENCE_S)
            finally:
                qemu.kill()

    def _watch(self, console: socket.socket) -> None:
        stream = pyte.ByteStream(self._screen)
        with suppress(OSError), (self._work / "console.log").open("ab", buffering=0) as log:
            while data := console.recv(4096):
                log.write(data)
                stream.feed(data)


def play_wearer(line: socket.socket) -> None:
    """In real time, from when the runtime first speaks to the hub."""
    wearer = SimulatedWearer(7200, STILL_CHANNELS, None)
    encoder = HubEncoder(wearer.channels)
    with suppress(OSError):
        while b"\xa5\x5a" not in (heard := line.recv(4096)) and heard:
            pass
        started_at = time.monotonic()
        for t_ms in range(0, 7_200_000, 200):
            time.sleep(max(started_at + t_ms / 1000 - time.monotonic(), 0))
            line.sendall(encoder.encode(t_ms, wearer.between(t_ms, t_ms + 200)))
            if select.select([line], [], [], 0)[0]:
                line.recv(4096)


def see_a_pressure(guest: Guest, console: socket.socket) -> None:
    def shows(pattern: str) -> Callable[[], object]:
        return lambda: re.search(pattern, guest.screen())

    wait_until("the console shows a pulse", shows(r"Pulse\s+\d\d"), guest.screen)
    console.sendall(b"c120/80\r")
    wait_until("the console shows a pressure with its interval", shows(r"90 %"), guest.screen)
    print(guest.screen())


def main(work: Path) -> None:
    guest = Guest(work)
    flags = "--web 8080 --record '.local/state/sphygmo/a&b|%h $HOME'"
    setup = ("--setup", "--board", "pi-4", "--run-flags", flags)

    def unit(name: str) -> str:
        return guest.ssh(f"systemctl show sphygmo --value --property={name}")

    with guest.booted():
        original = guest.ssh(f"cat {BOOT_FILES}")
        said = guest.flash(*setup)
        check("sudo asked for its password, and setup for a reboot", "password for pi" in said and "Reboot" in said)
    with guest.booted() as console:
        see_a_pressure(guest, console)
        check("the flags arrived as typed", "a&b|%h $HOME" in guest.ssh(f"cat /proc/{unit('MainPID')}/cmdline"))
        restarts = int(unit("NRestarts"))
        guest.ssh(f"kill -KILL {unit('MainPID')}")
        wait_until("a monitor that was killed starts again", lambda: int(unit("NRestarts")) > restarts)
        guest.clear_screen()
        wait_until("it runs", lambda: re.search(r"Pulse\s+\d\d", guest.screen()), guest.screen)
        console.sendall(b"q")
        wait_until("q ends it", lambda: unit("ActiveState") == "inactive", guest.screen)
        time.sleep(10)
        check("and it stays off", unit("ActiveState") == "inactive")
    with guest.booted() as console:
        see_a_pressure(guest, console)
        print(guest.ssh("ls -R .local/state/sphygmo"))
        check("a second setup needs no reboot", "installed and started" in guest.flash(*setup))
        guest.flash("--undo-setup")
        check("the boot files are as they were", guest.ssh(f"cat {BOOT_FILES}") == original)
        check("the unit is gone", unit("LoadState") == "not-found")
        check("the login prompt is back", guest.ssh("systemctl is-enabled serial-getty@ttyS0") != "masked")
        print(guest.ssh("systemctl --version | head -n 1; python3 --version"))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
