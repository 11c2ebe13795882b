"""The process that serves the live page: two addresses, read-only."""

import errno
import os
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from risemu.address import Address
from risemu.errors import InputError, RunError
from risemu.formats.jsonio import to_json
from risemu.live.page import render_page

_NICENESS = 10
"""So that, on a busy host, frames come before browsers."""
_MOST_CLIENTS = 32
"""At a time, with a thread each. A browser opens up to six connections."""
_LONGEST_S = 10.0
"""For a whole request and its answer, however the bytes trickle."""
_LONGEST_WHEN_FULL_S = 1.0
"""The same while others wait for a place, so that slow clients cannot keep a quick one out for long."""


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port
    request_queue_size = 128

    def __init__(self, address: Address, status: dict[str, Any]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        super().__init__(address, _Handler)
        self.address = address._replace(port=self.server_address[1])
        self.page = render_page()
        self.status = status
        self._places = threading.Semaphore(_MOST_CLIENTS)
        self._accepted: dict[socket.socket, float] = {}
        self._accepted_lock = threading.Lock()

    def process_request(self, request: Any, client_address: Any) -> None:
        while not self._places.acquire(timeout=_LONGEST_WHEN_FULL_S / 10):
            self._hang_up_after(_LONGEST_WHEN_FULL_S)
        with self._accepted_lock:
            self._accepted[request] = time.monotonic()
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        with self._accepted_lock:
            if self._accepted.pop(request, None) is not None:
                self._places.release()
        super().close_request(request)

    def service_actions(self) -> None:
        self._hang_up_after(_LONGEST_S)

    def _hang_up_after(self, seconds: float) -> None:
        """That wakes the client's thread, which then ends."""
        with self._accepted_lock:
            for connection, accepted in self._accepted.items():
                if time.monotonic() - accepted > seconds:
                    with suppress(OSError):
                        connection.shutdown(socket.SHUT_RDWR)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave at any time
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self.server.address.answers_to(self.headers.get("Host", "")):
            refusal = "Ask for this page by its IP address, as localhost, or by the name given to --watch.\n"
            self._answer(HTTPStatus.FORBIDDEN, "text/plain", refusal)
        elif path == "/":
            self._answer(HTTPStatus.OK, "text/html", self.server.page.html)
        elif path == "/status.json":
            self._answer(HTTPStatus.OK, "application/json", to_json(self.server.status))
        else:
            self._answer(HTTPStatus.NOT_FOUND, "text/plain", "There are only / and /status.json.\n")

    do_HEAD = do_GET

    def _answer(self, status: HTTPStatus, content_type: str, text: str) -> None:
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", self.server.page.policy)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""


def serve_page(address: Address, next_status: Callable[[], dict[str, Any]], on_ready: Callable[[str], None]) -> None:
    """Never returns: the controller ends this process."""
    status = next_status()
    try:
        server = _Server(address, status)
    except (OSError, TypeError) as error:  # the second: a name that cannot be encoded
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = getattr(error, "strerror", error)
        raise (RunError if taken else InputError)(f"cannot be served at {address.url}: {cause}") from None
    if sys.platform != "win32":
        os.nice(_NICENESS)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    on_ready(server.address.url)
    while True:
        server.status = next_status()
