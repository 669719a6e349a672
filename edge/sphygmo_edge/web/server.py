"""Serves the live page from a thread of its own, so that no client can make the live loop wait."""

import asyncio
import logging
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, cast

from tornado.http1connection import HTTP1Connection
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPConnection, HTTPMessageDelegate
from tornado.iostream import IOStream
from tornado.netutil import bind_sockets

from sphygmo_edge.console.view import PageLink
from sphygmo_edge.device.hooks import Hooks
from sphygmo_edge.errors import InputError
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.web import limits
from sphygmo_edge.web.access import Access, parse_access
from sphygmo_edge.web.live_state import TREND_S, Demo, LiveState
from sphygmo_edge.web.routes import Site, make_application

_CONNECTION_PAUSE_S = 0.003
"""The thread rests this long for each new connection, so that a flood of them leaves the processor to the readings."""
_LINK_EVERY_S = 10
"""A wearable often starts before its Wi-Fi has an address, so the link is looked up again."""
_PARTING_S = 2

# Without a handler, Tornado's complaints about a request would go to standard error, which is the wearer's screen.
logging.getLogger("tornado").addHandler(logging.NullHandler())


class _LimitedServer(HTTPServer):
    """When it is full, the address with the most connections loses its oldest, so nobody can lock the wearer out."""

    def initialize(self, *arguments: Any, **options: Any) -> None:
        super().initialize(*arguments, **options)
        self._addresses: dict[IOStream, str] = {}

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        time.sleep(_CONNECTION_PAUSE_S)
        self._addresses = {other: host for other, host in self._addresses.items() if not other.closed()}
        if len(self._addresses) >= limits.MAX_CONNECTIONS:
            [(busiest, _)] = Counter(self._addresses.values()).most_common(1)
            next(other for other, host in self._addresses.items() if host == busiest).close()
        self._addresses[stream] = address[0]
        super().handle_stream(stream, address)

    def start_request(self, server_conn: object, request_conn: HTTPConnection) -> HTTPMessageDelegate:
        connection = cast(HTTP1Connection, request_conn)
        return _Discard(connection) if connection.stream.closed() else super().start_request(server_conn, request_conn)


class _Discard(HTTPMessageDelegate):
    """Ends a closed connection. Tornado would otherwise work through all the requests that it had already received."""

    def __init__(self, connection: HTTP1Connection) -> None:
        self._connection = connection

    def headers_received(self, start_line: object, headers: object) -> None:
        self._connection.detach()


@contextmanager
def serve_page(
    hooks: Hooks, address: str, state_folder: Path | None = None, demo: Demo | None = None
) -> Iterator[None]:
    """Serve the page at "[HOST:]PORT" until the block ends. `state_folder` holds its token and the earlier hours."""
    access = parse_access(address, state_folder)
    try:
        sockets = bind_sockets(access.port, access.host, backlog=limits.MAX_CONNECTIONS)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot serve the page at {address}: {getattr(error, 'strerror', error)}") from error
    access = replace(access, port=sockets[0].getsockname()[1])
    state = LiveState(hooks.clock, demo)
    if state_folder is not None and hooks.clock.is_set():
        now = datetime.fromtimestamp(hooks.clock.unix_s(), UTC)
        span, day = Span(now - timedelta(seconds=TREND_S), now), Span(now - timedelta(days=1), now)
        with suppress(InputError), open_history(state_folder) as history:
            state.remember(history.minutes(span), history.cuff_readings(day))
    _show_link(hooks, access)
    site = Site(access, state, hooks.inbox, limits.RateLimiter(hooks.clock.steady_s))
    loop, ending = asyncio.new_event_loop(), asyncio.Event()
    thread = threading.Thread(target=loop.run_until_complete, args=[_serve(hooks, site, sockets, ending)], daemon=True)
    thread.start()
    hooks.listeners.append(state.hear)
    try:
        yield
    finally:
        hooks.listeners.remove(state.hear)
        loop.call_soon_threadsafe(ending.set)
        thread.join(_PARTING_S)
        if not thread.is_alive():
            loop.close()


async def _serve(hooks: Hooks, site: Site, sockets: Sequence[socket.socket], ending: asyncio.Event) -> None:
    server = _LimitedServer(
        make_application(site),
        max_header_size=limits.MAX_HEADER_BYTES,
        max_body_size=limits.MAX_BODY_BYTES,
        max_buffer_size=4 * limits.MAX_HEADER_BYTES,
        idle_connection_timeout=limits.TIMEOUT_S,
        body_timeout=limits.TIMEOUT_S,
    )
    server.add_sockets(sockets)
    while not ending.is_set():
        _show_link(hooks, site.access)
        with suppress(TimeoutError):
            await asyncio.wait_for(ending.wait(), _LINK_EVERY_S)
    server.stop()
    await server.close_all_connections()


def _show_link(hooks: Hooks, access: Access) -> None:
    url = access.link()
    if hooks.page is not None and hooks.page.url == url:
        return
    if access.token is None:
        hooks.page = PageLink(url)  # a phone cannot reach loopback, so a QR code would lead nowhere
        return
    import segno

    hooks.page = PageLink(url, tuple(tuple(map(bool, row)) for row in segno.make_qr(url, error="L").matrix))
