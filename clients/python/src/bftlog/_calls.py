"""The three ways to call a method: for one result, for a list, and for events."""

import time
from collections.abc import Iterator
from typing import Any

from bftlog._transports import Json, Transport
from bftlog.errors import ErrorCode, RefusedError

FIRST_RETRY_SECONDS = 0.05
LAST_RETRY_SECONDS = 2.0


class Calls:
    """What the generated methods are made of."""

    def __init__(self, transport: Transport, page_size: int) -> None:
        self._transport = transport
        self._page_size = page_size

    def _call(self, method: str, params: Json) -> Any:
        # With a page size, the node sends nothing but the answer.
        return self._transport.call(method, params | {"page_size": self._page_size})

    def _items(self, method: str, params: Json) -> Iterator[Any]:
        page = self._call(method, params)
        yield from page["items"]
        while "next" in page:
            page = self._call(method, params | {"after": page["next"]})
            yield from page["items"]

    def _follow(self, method: str, params: Json) -> Iterator[Any]:
        if params["until_now"]:
            yield from self._items(method, params)
            return
        has_started, pause = False, FIRST_RETRY_SECONDS
        while True:
            try:
                for notice in self._transport.events(params):
                    params, pause = params | {"cursor": notice["cursor"]}, FIRST_RETRY_SECONDS
                    if not (has_started and notice["event"] == "start"):
                        has_started = True
                        yield notice
            except (OSError, RefusedError) as error:
                # A node that has never answered is more likely a mistake than a restart.
                if not (has_started and is_passing(error)):
                    raise
            time.sleep(pause)
            pause = min(2 * pause, LAST_RETRY_SECONDS)


def is_passing(error: OSError | RefusedError) -> bool:
    """Say whether the same request may succeed in a while."""
    return isinstance(error, OSError) or error.code in (ErrorCode.STOPPING, ErrorCode.LIMIT)
