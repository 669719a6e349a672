"""The page's requests and guards. Every server here listens on loopback, whatever host it is told."""

import http.client
import json
import socket
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from urllib.parse import urlsplit

import pytest
import segno
from tornado.netutil import bind_sockets

from sphygmo_edge import Reading, Status
from sphygmo_edge.console.view import View
from sphygmo_edge.device.hooks import CuffReading, EnteredReading, Hooks, Stop, Withdraw
from sphygmo_edge.errors import InputError
from sphygmo_edge.web import limits, server
from sphygmo_edge.web.access import Access, parse_access
from sphygmo_edge.web.live_state import LiveState
from wearer import START, Run, SetClock, pressure_fields

JSON = {"Content-Type": "application/json"}
CUFF = '{"sbp_mmhg": 120, "dbp_mmhg": 80}'
REQUESTS = [("GET", "/"), ("GET", "/now"), ("GET", "/trend"), ("POST", "/cuff-reading"), ("POST", "/stop")]
REQUESTS += [("POST", "/withdraw")]


class Served:
    def __init__(self, hooks):
        self.hooks, self.url = hooks, urlsplit(hooks.page.url)

    def ask(self, method, path, body=CUFF, headers=JSON):
        connection = http.client.HTTPConnection("127.0.0.1", self.url.port, timeout=60)
        try:
            connection.request(method, path, body if method == "POST" else None, headers)
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers
        except ConnectionError:
            return None, "", {}
        finally:
            connection.close()

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.url.port), timeout=60)

    def show(self, reading):
        for event in (reading, View(model="tracker", source="", reading=reading)):
            self.hooks.listeners[0](event)


@pytest.fixture
def serve(monkeypatch, caplog):
    @contextmanager
    def serve(address="0", state_folder=None, start=START):
        hooks = Hooks(clock=SetClock(start))
        with server.serve_page(hooks, address, state_folder):
            yield Served(hooks)

    monkeypatch.setattr(server, "bind_sockets", lambda port, _, **more: bind_sockets(port, "127.0.0.1", **more))
    yield serve
    assert [record for record in caplog.get_records("call") if record.exc_info] == []


@pytest.fixture
def page(serve):
    with serve() as served:
        yield served


def is_closed(connection):
    """Raises `TimeoutError` if the server keeps it open."""
    with suppress(ConnectionError):
        while connection.recv(65536):
            pass
    return True


@pytest.mark.parametrize(
    ("address", "host", "needs_token"),
    [
        ("8080", "127.0.0.1", False),
        (":8080", "127.0.0.1", False),
        ("localhost:8080", "localhost", False),
        ("[::1]:8080", "::1", False),
        ("0.0.0.0:8080", "0.0.0.0", True),
        ("[::]:8080", "::", True),
        ("0:8080", "0", True),
        ("wearable.local:8080", "wearable.local", True),
    ],
)
def test_only_loopback_goes_without_a_token(address, host, needs_token):
    access = parse_access(address, None)
    assert (access.host, access.port, access.token is not None) == (host, 8080, needs_token)


@pytest.mark.parametrize("address", ["", "web", "70000", "-1", "host:", "http://host:80", "::1:80", "\uff18\uff10"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="give a port"):
        parse_access(address, None)


def test_a_port_in_use_is_one_clear_error(page):
    with pytest.raises(InputError, match="already in use"), server.serve_page(Hooks(), str(page.url.port)):
        pass


def test_the_token_is_random_private_and_outlives_a_restart(tmp_path):
    tokens = [parse_access("0.0.0.0:1", folder).token for folder in (tmp_path, tmp_path, None, None)]
    assert tokens[0] == tokens[1]
    assert len(set(tokens)) == 3
    assert (tmp_path / "web-token").stat().st_mode & 0o777 == 0o600
    (tmp_path / "web-token").write_text("")
    assert len(parse_access("0.0.0.0:1", tmp_path).token) == 22


def test_beyond_loopback_every_request_needs_the_token(serve):
    with serve("wearable.local:0") as page:
        link = page.hooks.page
        assert link.url.startswith(f"http://wearable.local:{page.url.port}/?token=")
        assert [list(row) for row in link.qr] == [list(row) for row in segno.make_qr(link.url, error="L").matrix]
        for method, path in [*REQUESTS, ("GET", "/other")]:
            for query in ("", "?token=", "?token=%C3%A9", f"?{page.url.query[:-1]}"):
                assert page.ask(method, path + query)[0] == 403
        assert page.hooks.inbox.take() == []
        headers = JSON | {"Host": page.url.netloc, "Origin": f"http://{page.url.netloc}"}
        statuses = [page.ask(method, f"{path}?{page.url.query}", headers=headers)[0] for method, path in REQUESTS]
        assert statuses == [200, 200, 200, 204, 204, 400]  # There is no reading to withdraw.


def test_beyond_loopback_the_host_must_be_one_of_the_devices_own(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Pi")
    access = Access("0.0.0.0", 80, "secret")
    hosts = ["192.0.2.7", "192.0.2.7:80", "pi.local:80", "PI", "192.0.2.8", "pi.example", "pi.local@x", ""]
    assert [access.refusal(host, None, "secret", "192.0.2.7") is None for host in hosts] == [True] * 4 + [False] * 4
    assert urlsplit(access.link()).hostname not in ("0.0.0.0", "127.0.0.1")


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example", "Origin": "http://localhost.other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_another_sites_requests_are_refused(page, headers):
    assert {page.ask(*request, headers=JSON | headers)[0] for request in REQUESTS} == {403}
    assert page.hooks.inbox.take() == []


def test_a_form_or_a_link_changes_nothing(page):
    assert page.ask("POST", "/cuff-reading", headers={"Content-Type": "text/plain"})[0] == 415
    assert page.ask("GET", "/stop")[0] == page.ask("OPTIONS", "/stop")[0] == 405
    assert page.hooks.inbox.take() == []


def test_it_takes_a_cuff_reading_and_a_stop_and_nothing_else(page):
    assert page.ask("POST", "/cuff-reading")[0] == page.ask("POST", "/stop", "")[0] == 204
    assert {page.ask("POST", path)[0] for path in ("/measure", "/flash", "/../page.js")} == {404}
    assert page.hooks.inbox.take() == [EnteredReading(120, 80, "page"), Stop()]


def test_it_takes_a_check_and_withdraws_only_a_reading_that_it_lists(page):
    page.hooks.listeners[0](CuffReading(None, 0, 120, 80, "page", age_s=40))
    assert (
        page.ask("POST", "/withdraw")[0]
        == page.ask("POST", "/cuff-reading", CUFF[:-1] + ', "role": "check"}')[0]
        == 204
    )
    assert page.ask("POST", "/withdraw", CUFF.replace("120", "121"))[0] == 400
    assert page.ask("POST", "/cuff-reading", CUFF[:-1] + ', "role": []}')[0] == 400
    assert page.hooks.inbox.take() == [Withdraw(120, 80, 40), EnteredReading(120, 80, "page", role="check")]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"sbp_mmhg": 80, "dbp_mmhg": 120}', "comes first"),
        ('{"sbp_mmhg": NaN, "dbp_mmhg": 1e999}', "not a possible"),
        ('{"sbp_mmhg": "120", "dbp_mmhg": true}', "two numbers"),
        ('{"text": "1200/80"}', "1200/80 mmHg is not a possible"),
        ('{"text": "120/80@40"}', "such as 120/80"),
        ('{"text": 120}', "such as 120/80"),
        ("[" * 250, "two numbers"),
        (b"\xff\xfe\xfd", "two numbers"),
    ],
)
def test_a_bad_cuff_reading_is_answered_with_its_cause(page, body, words):
    status, text, _ = page.ask("POST", "/cuff-reading", body)
    assert (status, page.hooks.inbox.take()) == (400, [])
    assert words in text


def test_large_and_malformed_requests_are_dropped(page):
    assert page.ask("POST", "/cuff-reading", CUFF + " " * limits.MAX_BODY_BYTES)[0] in (400, None)
    assert page.ask("GET", "/now", headers={"Padding": "x" * limits.MAX_HEADER_BYTES})[0] is None
    assert (page.ask("GET", "/now?token=%ff")[0], page.ask("BREW", "/")[0]) == (400, 405)
    with page.connect() as connection:
        connection.sendall(b"\x16\x03\x01 this is not HTTP\r\n\r\n")
        assert is_closed(connection)
    assert (page.ask("GET", "/now")[0], page.hooks.inbox.take()) == (200, [])


def test_what_a_client_sent_after_a_refusal_is_not_worked_through(page):
    stop = b"POST /stop HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 0\r\n\r\n"
    with page.connect() as connection:
        connection.sendall(b"GET /other HTTP/1.1\r\nHost: localhost\r\n\r\n" + stop * 20)
        assert is_closed(connection)
    assert (page.ask("GET", "/now")[0], page.hooks.inbox.take()) == (200, [])


def test_a_client_that_hangs_up_at_once_does_no_harm(page):
    for request in (b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 5, b"GET / HTTP/1.1\r\nHost: other\r\n\r\n", b""):
        with page.connect() as connection:
            connection.sendall(request)
    assert page.ask("GET", "/now")[0] == 200


def test_too_many_requests_are_refused_but_never_use_up_a_stop(page):
    assert [page.ask("GET", "/now")[0] for _ in range(32)] == [200] * 30 + [429] * 2
    assert [page.ask("POST", "/cuff-reading")[0] for _ in range(6)] == [204] * 5 + [429]
    assert page.ask("POST", "/stop")[0] == 204
    page.hooks.clock.elapsed_s += 1
    assert page.ask("GET", "/now")[0] == 200


def test_the_number_of_clients_is_limited():
    clock = SetClock()
    limiter = limits.RateLimiter(clock.steady_s)
    refusals = [limiter.refusal(f"client {i}", limits.Allowance.LOOK) for i in (*range(limits.MAX_CLIENTS + 1), 0)]
    assert [i for i, words in enumerate(refusals) if words] == [limits.MAX_CLIENTS]
    assert limiter.refusal("one more", limits.Allowance.STOP) is None
    clock.elapsed_s += 20
    assert limiter.refusal("one more", limits.Allowance.LOOK) is None


def test_idle_connections_give_way_to_the_wearer(serve, monkeypatch):
    monkeypatch.setattr(limits, "TIMEOUT_S", 600)
    with serve() as page, ExitStack() as stack:
        idle = [stack.enter_context(page.connect()) for _ in range(limits.MAX_CONNECTIONS)]
        assert page.ask("POST", "/stop")[0] == 204
        assert is_closed(idle[0])


@pytest.mark.parametrize("begun", [b"GET / HT", b"POST /stop HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n"])
def test_a_request_that_stalls_is_closed(serve, monkeypatch, begun):
    monkeypatch.setattr(limits, "TIMEOUT_S", 0.1)
    with serve() as page, page.connect() as connection:
        connection.sendall(begun)
        assert is_closed(connection)


def test_the_page_may_load_nothing_from_elsewhere_and_is_not_cached(page):
    _, text, headers = page.ask("GET", "/")
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert headers["Cache-Control"] == "no-store"
    assert text.count("://") == text.count("http://www.w3.org/2000/svg")


def test_numbers_are_withdrawn_if_the_live_loop_hangs(page):
    page.show(Reading(t_s=9, pulse_bpm=70, **pressure_fields(120, 80)))
    assert json.loads(page.ask("GET", "/now")[1])["sbp_mmhg"] == 120
    page.hooks.clock.elapsed_s += 4
    now = json.loads(page.ask("GET", "/now")[1])
    assert (now["sbp_mmhg"], now["pulse_bpm"], now["status"]) == (None, None, "stale")


def test_the_trend_begins_with_the_stored_hours(serve, tmp_path):
    with Run(tmp_path) as run:
        run.cuff(133, 88)
        run.seconds(119, 131, 86)
    with serve(state_folder=tmp_path, start=START + timedelta(hours=2)) as page:
        page.show(Reading(t_s=1, **pressure_fields(120, 80)))
        trend = json.loads(page.ask("GET", "/trend")[1])
    assert (trend["span_s"], trend["cuff_readings"]) == (3 * 3600, [[7200, 133, 88]])
    assert [point[:3] for point in trend["points"]] == [[7200, 131, 86], [7141, 131, 86], [7081, 131, 86], [0, 120, 80]]


@pytest.mark.parametrize("pace_s", [[1], [0.25], [0.2, 1.8], [0, 0, 3]], ids=["live", "demo", "jitter", "bursts"])
def test_the_trend_keeps_the_time_of_the_samples_and_its_gaps(pace_s):
    clock = SetClock()
    state = LiveState(clock)
    for t_s in range(1, 841):
        clock.elapsed_s += pace_s[t_s % len(pace_s)]
        state.hear(Reading(t_s=t_s, **({"status": Status.MOVEMENT} if 300 < t_s < 600 else pressure_fields(120, 80))))
    ages_s = [point[0] for point in state.trend()["points"]]
    assert ages_s[0] == pytest.approx(839, abs=6)
    assert not [age_s for age_s in ages_s if 245 < age_s < 535]
