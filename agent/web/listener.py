"""A small HTTP server with bounded threads, time and memory."""

import contextlib
import io
import logging
import re
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from agent.web.access import PAGE_HEADER, Access, is_from_the_page
from agent.web.budget import CpuBudget

MOST_CONNECTIONS = 8
LONGEST_REQUEST = 32 << 10
TIMEOUT_S = 10  # to send a whole request, and again to take each part of the response
CROWDED_TIMEOUT_S = 0.25  # to send a request while others wait for a thread
SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Response:
    body: Sequence[bytes]  # in parts, so that a long one need not be copied
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


class Refusal(Exception):
    """A request that gets a sentence instead of what it asked for."""

    def __init__(self, status: HTTPStatus, text: str, headers: Mapping[str, str] | None = None) -> None:
        self.response = Response([f"{text}\n".encode()], status=status, headers=headers or {})


Query = Mapping[str, str]
Route = Callable[[Query], Response]


@dataclass(frozen=True)
class Site:
    """By path, what is read with GET, and what takes the body of a POST from the page itself."""

    routes: Mapping[str, Route]
    actions: Mapping[str, Callable[[bytes], Response]]


class Listener(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 128

    def __init__(self, host: str, port: int, access: Access, site: Site, budget: CpuBudget) -> None:
        self.access, self.site, self.budget = access, site, budget
        self.crowded = False
        self._threads_left = threading.Semaphore(MOST_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def process_request(self, request: Any, client_address: Any) -> None:
        self.budget.pace()
        self.crowded = not self._threads_left.acquire(blocking=False)
        if self.crowded and not self._threads_left.acquire(timeout=1):
            self.shutdown_request(request)
        else:
            super().process_request(request, client_address)
        self.crowded = False

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self.budget.charge()
            self._threads_left.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a client of the status page went away: %s", sys.exception())


def _is_whole(request: bytes) -> bool:
    if not (end := re.search(rb"\n\r?\n", request)):
        return False
    length = re.search(rb"(?i)\ncontent-length: *(\d{1,18})", request[: end.start()])
    return len(request) - end.end() >= (int(length[1]) if length else 0)


class _Handler(BaseHTTPRequestHandler):
    server: Listener
    error_message_format, error_content_type = "%(code)d %(explain)s\n", "text/plain; charset=utf-8"

    def handle(self) -> None:
        if request := self._receive():
            self.rfile = io.BytesIO(request)
            self.connection.settimeout(TIMEOUT_S)
            self.handle_one_request()

    def _receive(self) -> bytes | None:
        """The request, unless it is too long or too slow. A timeout per read would let a trickle hold the thread."""
        request, since = b"", time.monotonic()
        self.connection.settimeout(CROWDED_TIMEOUT_S / 2)
        while time.monotonic() - since < (CROWDED_TIMEOUT_S if self.server.crowded else TIMEOUT_S):
            with contextlib.suppress(TimeoutError):
                received = self.connection.recv(LONGEST_REQUEST - len(request))
                request += received
                if _is_whole(request):
                    return request
                if not received:
                    break
        return None

    def do_GET(self) -> None:
        try:
            response = self._route()
        except Refusal as refusal:
            response = refusal.response
        except Exception as error:  # whatever went wrong, the agent runs on
            log.error("the status page failed: %r", error)
            response = Refusal(HTTPStatus.INTERNAL_SERVER_ERROR, f"The agent could not answer: {error}").response
        self.send_response_only(response.status)
        sized = {"Content-Type": response.content_type, "Content-Length": str(sum(map(len, response.body)))}
        for name, value in {**SECURITY_HEADERS, **sized, **response.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.writelines(response.body)

    do_HEAD = do_POST = do_GET

    def _route(self) -> Response:
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not self.server.access.knows_host(hosts[0]):
            raise Refusal(HTTPStatus.FORBIDDEN, "This is not a name of the gateway. Use its address.")
        if not self.server.access.admits(self.headers.get("Authorization", "")):
            # A challenge would leave the page's own request hanging behind a prompt. The page offers to log in itself.
            challenge = {} if PAGE_HEADER in self.headers else {"WWW-Authenticate": 'Basic realm="vibgate"'}
            raise Refusal(HTTPStatus.UNAUTHORIZED, "Give the token as the password, with any user name.", challenge)
        path, _, query = self.path.partition("?")
        if self.command == "POST":
            return self._act(path)
        if path not in self.server.site.routes:
            raise Refusal(HTTPStatus.NOT_FOUND, "There is no such page.")
        return self.server.site.routes[path](dict(parse_qsl(query)))

    def _act(self, path: str) -> Response:
        if path not in self.server.site.actions:
            raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, "This can only be read.", {"Allow": "GET, HEAD"})
        if not is_from_the_page(self.headers):
            raise Refusal(HTTPStatus.FORBIDDEN, "Only the status page itself may send this.")
        return self.server.site.actions[path](self.rfile.read())

    def version_string(self) -> str:
        return "vibgate"

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: the page asks every other second, and a request may hold the token."""
