"""The page and its five requests. None of them can start a sweep or change the model."""

import base64
import hashlib
import json
import math
from dataclasses import dataclass
from html import escape
from http import HTTPStatus
from importlib.resources import files
from typing import Any, cast

from tornado.http1connection import HTTP1Connection
from tornado.web import Application, RequestHandler

from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.device.hooks import EnteredReading, Inbox, Stop, Withdraw
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.calibrations import parse_calibration
from sphygmo_edge.web.access import Access
from sphygmo_edge.web.limits import Allowance, RateLimiter
from sphygmo_edge.web.live_state import LiveState


@dataclass(frozen=True)
class Site:
    """What the handlers share."""

    access: Access
    state: LiveState
    inbox: Inbox
    limiter: RateLimiter


def _assemble_page() -> tuple[str, str, str]:
    """The page with its style and script inside it, its head alone, and a Content-Security-Policy for just those."""
    html, style, script = (
        files(__package__).joinpath(f"page.{end}").read_text("utf-8") for end in ("html", "css", "js")
    )
    style_hash, script_hash = (base64.b64encode(hashlib.sha256(t.encode()).digest()).decode() for t in (style, script))
    policy = (
        f"default-src 'none'; style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    html = html.replace("<style></style>", f"<style>{style}</style>")
    return html.replace("<script></script>", f"<script>{script}</script>"), html.partition("<body")[0], policy


_PAGE, _HEAD, _POLICY = _assemble_page()


class _Guarded(RequestHandler):
    """Every request passes these checks first, whatever its path."""

    allowance = Allowance.LOOK

    def initialize(self, site: Site) -> None:
        self.site = site
        self._stream = cast(HTTP1Connection, self.request.connection).stream

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        self.set_header("Cache-Control", "no-store")
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("X-Content-Type-Options", "nosniff")

    def compute_etag(self) -> None:
        return None

    def prepare(self) -> None:
        headers = self.request.headers
        own_address = "" if self._stream.closed() else self._stream.socket.getsockname()[0]
        token = self.get_query_argument("token", "")
        if words := self.site.access.refusal(headers.get("Host", ""), headers.get("Origin"), token, own_address):
            self.refuse(HTTPStatus.FORBIDDEN, words)
        elif words := self.site.limiter.refusal(self.request.remote_ip or "", self.allowance):
            self.refuse(HTTPStatus.TOO_MANY_REQUESTS, words)
        elif self.request.method == "POST" and not headers.get("Content-Type", "").startswith("application/json"):
            # Another site's form cannot send this type, and its script must first ask a permission that we never give.
            self.refuse(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "send JSON, with the Content-Type application/json")

    def refuse(self, status: int, words: str) -> None:
        """Answer and hang up, so that a client that goes on must queue for a new connection."""
        self.set_status(status)
        self.set_header("Connection", "close")
        if "text/html" in self.request.headers.get("Accept", ""):  # A phone would show plain text too small to read.
            self.finish(f'{_HEAD}<header><h1>Sphygmo</h1></header><p id="refusal">{escape(words)}.</p>')
        else:
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.finish(f"{words}\n")
        self._stream.close()  # so short an answer has already gone to the kernel, unless the client never reads

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.refuse(status_code, HTTPStatus(status_code).phrase.lower())


class _Page(_Guarded):
    def get(self) -> None:
        self.finish(_PAGE)


class _Now(_Guarded):
    def get(self) -> None:
        self.finish(self.site.state.now())


class _Trend(_Guarded):
    def get(self) -> None:
        self.finish(self.site.state.trend())


class _CuffReading(_Guarded):
    allowance = Allowance.CUFF_READING

    def post(self) -> None:
        try:
            self.site.inbox.put(self.request_from(_parse(self.request.body)))
        except InputError as error:
            self.refuse(HTTPStatus.BAD_REQUEST, str(error))
        else:
            self.set_status(HTTPStatus.NO_CONTENT)

    def request_from(self, body: dict[str, Any]) -> EnteredReading | Withdraw:
        if (role := body.get("role", Role.CALIBRATE)) not in list(Role):
            raise InputError('the role of a cuff reading is "calibrate" or "check"')
        return EnteredReading(body["sbp_mmhg"], body["dbp_mmhg"], "page", role=Role(role))


class _Withdraw(_CuffReading):
    def request_from(self, body: dict[str, Any]) -> Withdraw:
        age_s = body.get("age_s")
        if age_s is not None and not (isinstance(age_s, float) and 0 <= age_s < math.inf):
            raise InputError("age_s is how many seconds ago the cuff reading was taken")
        if (found := self.site.state.find_cuff_reading(body["sbp_mmhg"], body["dbp_mmhg"], age_s)) is None:
            raise InputError("the page has no such cuff reading")
        return found


class _Stop(_Guarded):
    allowance = Allowance.STOP

    def post(self) -> None:
        self.site.state.note_stop()
        self.site.inbox.put(Stop())
        self.set_status(HTTPStatus.NO_CONTENT)


class _Unknown(_Guarded):
    def get(self) -> None:
        self.send_error(HTTPStatus.NOT_FOUND)

    def post(self) -> None:
        self.send_error(HTTPStatus.NOT_FOUND)


def _parse(body: bytes) -> dict[str, Any]:
    try:
        match json.loads(body, parse_int=float):
            case {"sbp_mmhg": float(), "dbp_mmhg": float()} as fields:
                return dict(fields)
            case {"text": str(text)} as fields if "@" not in text:  # Only a bench may state a reading's time.
                cuff = parse_calibration(text, 0.0)
                return {**fields, "sbp_mmhg": cuff.sbp_mmhg, "dbp_mmhg": cuff.dbp_mmhg}
            case {"text": _}:
                raise InputError("write systolic/diastolic in mmHg, such as 120/80")
    except (json.JSONDecodeError, UnicodeError):
        pass
    raise InputError('a cuff reading is two numbers, as in {"sbp_mmhg": 120, "dbp_mmhg": 80}')


def make_application(site: Site) -> Application:
    routes = {
        "/": _Page,
        "/now": _Now,
        "/trend": _Trend,
        "/cuff-reading": _CuffReading,
        "/withdraw": _Withdraw,
        "/stop": _Stop,
    }
    return Application(
        [(path, handler, {"site": site}) for path, handler in routes.items()],
        default_handler_class=_Unknown,
        default_handler_args={"site": site},
        log_function=lambda handler: None,
    )
