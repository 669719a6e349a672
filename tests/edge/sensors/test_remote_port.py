"""Ports on another computer, against servers on loopback."""

import select
import socket
import time
from contextlib import closing

import pytest

from port_server import PortServer
from sphygmo_edge import InputError
from sphygmo_edge.hardware import load_board
from sphygmo_edge.sensors.opening import open_source
from sphygmo_edge.sensors.port import open_port

pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")
EVERY_BYTE = bytes(range(256)) * 40
both_schemes = pytest.mark.parametrize("scheme", ["socket", "rfc2217"])


def wait_until(holds):
    deadline = time.monotonic() + 30
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def read(port, count):
    data = b""
    while len(data) < count and select.select([port], [], [], 30)[0]:
        data += port.read()
    return data


@both_schemes
def test_every_byte_passes_both_ways_and_the_last_write_is_not_lost(scheme):
    with PortServer(scheme) as server:
        with closing(open_port(server.url, 57_600)) as port:
            assert port.read() == b""
            server.send(EVERY_BYTE)
            assert read(port, len(EVERY_BYTE)) == EVERY_BYTE
            port.write(EVERY_BYTE)
        wait_until(lambda: server.received == EVERY_BYTE)


def test_rfc2217_sets_the_baud_rate_and_a_plain_socket_refuses_to():
    with PortServer("rfc2217") as server, closing(open_port(server.url, 57_600)) as port:
        assert server.line.baudrate == 57_600
        port.set_baud(9600)
        wait_until(lambda: server.line.baudrate == 9600)
    with PortServer("socket") as server, pytest.raises(InputError, match="leave out --baud"):
        open_source(None, server.url, load_board("computer"), baud=9600)


@both_schemes
def test_a_server_that_hangs_up_is_called_again_and_gets_no_late_command(scheme):
    with PortServer(scheme) as server, closing(open_port(server.url, 115_200)) as port:
        server.hang_up()
        wait_until(lambda: port._remote is None)
        port.write(b"late")
        wait_until(lambda: port._remote is not None and server.connections == 2)
        server.send(b"again")
        assert read(port, 5) == b"again"
        port.write(b"fresh")
        wait_until(lambda: server.received)
        assert server.received == b"fresh"


@both_schemes
def test_a_server_that_is_not_running_is_named(scheme):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="connection refused; is its server running"):
            open_port(f"{scheme}://127.0.0.1:{unheard.getsockname()[1]}", 115_200)


def test_a_url_of_the_wrong_kind_is_explained():
    with PortServer("socket") as server:
        for url, words in [
            (server.url.replace("socket", "rfc2217") + "?timeout=0.3", "use socket://"),
            (server.url.replace("socket", "rfc2217") + "?colour=red", "unknown option"),
            (server.url + "?colour=red", "unknown option"),
            (server.url.replace("socket", "tcp"), "neither socket://HOST:PORT nor"),
            (server.url + "x", "neither"),
            ("socket://127.0.0.1", "neither"),
        ]:
            with pytest.raises(InputError, match=words):
                open_port(url, 115_200)
