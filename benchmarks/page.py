"""What the live page costs `sphygmo demo` in real time: with one page open, and with clients that never rest.

python benchmarks/page.py [--seconds 60]
"""

import argparse
import http.client
import json
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from sphygmo_host.table import Table

_SETTLING_READINGS = 10
_FLOODING_CLIENTS = 8
Client = Callable[[int, threading.Event], None]


def open_page(port: int, done: threading.Event) -> None:
    """The requests that page.js makes."""
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        second = 0
        while not done.wait(1):
            for path in ("/",) * (second == 0) + ("/now",) + ("/trend",) * (second % 10 == 0):
                connection.request("GET", path)
                connection.getresponse().read()
            second += 1


def flood(port: int, done: threading.Event) -> None:
    """Many requests at once on each connection, and a new connection whenever it is refused."""
    while not done.is_set():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=2) as connection:
            connection.sendall(b"GET /trend HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
            while connection.recv(65536):
                pass


def stop_delay_ms(port: int) -> float:
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        began_s = time.monotonic()
        connection.request("POST", "/stop", "{}", {"Content-Type": "application/json"})
        assert connection.getresponse().status == http.HTTPStatus.NO_CONTENT
        return 1000 * (time.monotonic() - began_s)


def cpu_s(pid: int) -> float:
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def measure(seconds: int, clients: list[Client]) -> list[str]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "sphygmo_host", "demo", "--speed", "1", "--json", "--seconds", str(seconds + 60)]
    command += ["--web", str(port)] * bool(clients)
    done = threading.Event()
    threads = [threading.Thread(target=client, args=(port, done)) for client in clients]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as demo:
        assert demo.stdout is not None
        for _ in range(_SETTLING_READINGS):
            demo.stdout.readline()
        for thread in threads:
            thread.start()
        began_s, began_cpu_s, lags_s = time.monotonic(), cpu_s(demo.pid), []
        for _ in range(seconds):
            t_s = json.loads(demo.stdout.readline())["t_s"]
            lags_s.append(time.monotonic() - t_s)
        share = (cpu_s(demo.pid) - began_cpu_s) / (time.monotonic() - began_s)
        resident_mb = int(Path(f"/proc/{demo.pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1000
        stop = f"{stop_delay_ms(port):.0f}" if clients else "-"
        done.set()
        for thread in threads:
            thread.join()
        demo.terminate()
    late_ms = 1000 * (np.array(lags_s) - min(lags_s))
    return [f"{100 * share:.2f}", f"{resident_mb:.1f}", f"{np.median(late_ms):.0f} / {late_ms.max():.0f}", stop]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60)
    seconds = parser.parse_args().seconds
    cases: dict[str, list[Client]] = {
        "without --web": [],
        "one open page": [open_page],
        f"{_FLOODING_CLIENTS} clients that never rest": [flood] * _FLOODING_CLIENTS,
    }
    header = ("", "% of a core", "resident MB", "a reading's delay, median / worst, ms", "a stop's answer, ms")
    print(Table("The live page", header, [[name, *measure(seconds, clients)] for name, clients in cases.items()]))


if __name__ == "__main__":
    main()
