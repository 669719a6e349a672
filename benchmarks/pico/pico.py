"""The Pico of chip.mjs, wired to the tests' modelled chips and cuff, with its USB port on a pseudo-terminal."""

import json
import os
import subprocess
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


class Pico:
    def __init__(self, work: Path, world: Any, bus: Any, pins: dict[str, Any]) -> None:
        """`world` and `bus` are those of tests/hub_sim."""
        self.world, self._bus = world, bus
        self._outputs = {pins["pump"]: "pump", pins["valve"]: "valve_shut"}
        self.faults: dict[str, int] = {}
        """Any of `stuck_bus`, `host_not_reading` and `hang`, and a `slowdown` of the processor by some factor."""
        self.heard = bytearray()
        """All that the hub has sent over USB."""
        self.to_hub = b""
        self.passes: list[tuple[int, bool]] = []
        """For each pass of the hub's loop: its microseconds, and whether the pump ran."""
        self.resets = 0
        self._register: int | None = None
        self._terminal, self._device = os.openpty()
        tty.setraw(self._device)
        os.set_blocking(self._terminal, False)
        self.port = os.ttyname(self._device)
        self.has_host = False
        """Whether a program is on the port. Without one, what the hub sends is not left there for the next."""
        command = ["node", str(Path(__file__).with_name("chip.mjs")), str(work)]
        self._node = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    @property
    def t_s(self) -> float:
        return float(self.world.t_us / 1e6)

    def run_until(self, done: Callable[[], object], limit_s: float) -> float:
        """Ask `done` every 10 ms of the emulator's time, and return the seconds that passed."""
        assert self._node.stdin is not None and self._node.stdout is not None
        start_s, started_at = self.t_s, time.monotonic()
        for line in self._node.stdout:
            event, t_us, *arguments = json.loads(line)
            self.world.advance(t_us - self.world.t_us)
            print(json.dumps(getattr(self, f"_on_{event}")(*arguments)), file=self._node.stdin, flush=True)
            if event != "exchange":
                continue
            if done() or self.t_s - start_s >= limit_s:
                return self.t_s - start_s
            if self.has_host:  # An idle chip is emulated faster than time passes, and would leave the host behind.
                time.sleep(max(self.t_s - start_s - (time.monotonic() - started_at), 0))
        raise RuntimeError("the emulator has stopped")

    def close(self) -> None:
        self._node.kill()
        self._node.wait()
        os.close(self._terminal)
        os.close(self._device)

    def _on_exchange(self, sent: list[int], passes_us: list[int]) -> dict[str, Any]:
        self.heard += bytes(sent)
        self.passes += [(pass_us, bool(self.world.pump)) for pass_us in passes_us]
        data, self.to_hub = self.to_hub, b""
        with suppress(BlockingIOError):
            os.write(self._terminal, bytes(sent) if self.has_host else b"")
        with suppress(BlockingIOError):
            data += os.read(self._terminal, 4096)
        return {"usb": list(data), "faults": self.faults}

    def _on_reset(self) -> dict[str, int]:
        self.resets += 1
        self.world.pump = self.world.valve_shut = 0  # The pins let go, and their pull-down resistors take over.
        self.faults.pop("hang", None)
        return self.faults

    def _on_pin(self, number: int, high: bool) -> None:
        if number in self._outputs:
            setattr(self.world, self._outputs[number], int(high))

    def _on_adc(self) -> int:
        return int(self.world.adc_counts())

    def _on_probe(self, address: int) -> bool:
        return address in self._bus.scan()

    def _on_write(self, address: int, data: list[int]) -> list[int] | None:
        """One byte alone names the register that is read next. `None` says that no chip answers."""
        if address not in self._bus.scan():
            return None
        if len(data) == 1:
            self._register = data[0]
        else:
            self._bus.writeto(address, bytes(data))
        return []

    def _on_read(self, address: int, count: int) -> list[int] | None:
        register, self._register = self._register, None
        return list(self._bus.readfrom_mem(address, register, count)) if address in self._bus.scan() else None
