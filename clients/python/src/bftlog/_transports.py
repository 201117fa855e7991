"""The two ways to a node: its control socket, and HTTP."""

import base64
import json
import os
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, Protocol
from urllib.parse import urlencode, urlsplit

from bftlog.errors import RefusedError

Json = dict[str, Any]

#: A stream of events that misses four of the node's heartbeats is taken for lost.
SILENCE_SECONDS = 60
#: The longest path of a socket that every system takes.
SOCKET_PATH_BYTES = 100


class Transport(Protocol):
    """Carries requests to a node."""

    def call(self, method: str, params: Json) -> Any:
        """Return the result of a request."""

    def events(self, params: Json) -> Iterator[Json]:
        """Yield the items of one subscription, until it fails."""


def encode(method: str, params: Json) -> bytes:
    """Make the line of a request. Bytes become base64, and `None` is left out."""
    given = {name: value for name, value in params.items() if value is not None}
    request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": given}
    return json.dumps(request, default=lambda it: base64.b64encode(it).decode()).encode() + b"\n"


def decode(line: bytes) -> Json:
    """Read an answer or a notification, and raise the error that it holds."""
    if not line.endswith(b"\n"):
        raise ConnectionError("the connection ended before the node had answered")
    reply: Json = json.loads(line)
    if "error" in reply:
        raise RefusedError(reply["error"]["code"], reply["error"]["message"])
    return reply


class Socket:
    """The control socket in a node's home."""

    def __init__(self, home: str, timeout: float | None) -> None:
        self._home = home
        self._timeout = timeout

    def call(self, method: str, params: Json) -> Any:
        return next(self._replies(method, params, self._timeout))["result"]

    def events(self, params: Json) -> Iterator[Json]:
        return (reply["params"]["item"] for reply in self._replies("subscribe", params, None))

    def _replies(self, method: str, params: Json, timeout: float | None) -> Iterator[Json]:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            try:
                with self._address() as address:
                    connection.connect(address)
            except (FileNotFoundError, ConnectionRefusedError) as error:
                advice = f"no node is running in {self._home}; start one with `bftlog run`"
                raise ConnectionRefusedError(advice) from error
            # A node that hangs up on a request has said why.
            with suppress(BrokenPipeError, ConnectionResetError):
                connection.sendall(encode(method, params))
            with connection.makefile("rb") as lines:
                while True:
                    yield decode(lines.readline())

    @contextmanager
    def _address(self) -> Iterator[str]:
        path = os.path.join(self._home, "control.sock")
        if len(os.fsencode(path)) <= SOCKET_PATH_BYTES or not os.path.isdir("/proc/self/fd"):
            yield path
            return
        directory = os.open(self._home, os.O_PATH)
        try:
            yield f"/proc/self/fd/{directory}/control.sock"
        finally:
            os.close(directory)


class Http:
    """A node's HTTP server. It follows no redirect and uses no proxy, which would see the token."""

    def __init__(self, url: str, token: str, timeout: float | None) -> None:
        self._url = urlsplit(url)
        if self._url.scheme not in ("http", "https") or not self._url.hostname:
            raise ValueError("a node's URL is like http://127.0.0.1:8654")
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self._timeout = timeout

    def call(self, method: str, params: Json) -> Any:
        with self._request("/rpc", encode(method, params), self._timeout) as response:
            return decode(response.read())["result"]

    def events(self, params: Json) -> Iterator[Json]:
        path = "/events?" + urlencode({"params": json.dumps(params)})
        with self._request(path, None, SILENCE_SECONDS) as response:
            yield from (decode(line[5:]) for line in response if line.startswith(b"data:"))
        raise ConnectionError("the node has ended the subscription")

    @contextmanager
    def _request(
        self, path: str, body: bytes | None, timeout: float | None
    ) -> Iterator[HTTPResponse]:
        kind = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        target = self._url.path.rstrip("/") + path
        try:
            with closing(kind(self._url.netloc, timeout=timeout)) as connection:
                connection.connect()
                with suppress(BrokenPipeError, ConnectionResetError):
                    connection.request("POST" if body else "GET", target, body, self._headers)
                with connection.getresponse() as response:
                    if response.status != 200:
                        # The node's refusals are JSON-RPC errors. Anything else is a proxy's.
                        with suppress(ValueError, TypeError, KeyError, ConnectionError):
                            decode(response.read())
                        raise ConnectionError(f"HTTP status {response.status} from {target}")
                    yield response
        except HTTPException as error:
            raise ConnectionError(f"the node's answer cannot be read: {error!r}") from error
