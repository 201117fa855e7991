"""Real nodes for the tests. BFTLOG names the binary."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import pytest

from bftlog import Client

REPOSITORY = Path(__file__).parents[3]
BINARY = os.environ.get("BFTLOG", REPOSITORY / "target/debug/bftlog")
DEADLINE_SECONDS = 120


class Node:
    """A `bftlog run` that keeps its HTTP address across restarts."""

    def __init__(self, home: Path) -> None:
        self.home = home
        # On an address of its own, no other program takes the port while the node is down.
        self.address = f"127.77.{os.getpid() // 250 % 250}.{os.getpid() % 250 + 1}:0"
        self.start()

    def start(self) -> None:
        flags = ["--listen", "127.0.0.1:0", "--no-discovery", "--http", self.address]
        self.process = subprocess.Popen([BINARY, "--home", self.home, "run", *flags])
        deadline = time.monotonic() + DEADLINE_SECONDS
        while True:
            try:
                self.url = Client.at_home(self.home).status()["http"] or ""
                break
            except OSError:
                assert self.process.poll() is None and time.monotonic() < deadline
                time.sleep(0.01)
        self.address = self.url.removeprefix("http://")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.terminate()
        assert self.process.wait(DEADLINE_SECONDS) == 0

    def token(self, name: str = "http.token") -> str:
        return (self.home / name).read_text()


@pytest.fixture
def node(tmp_path: Path) -> Iterator[Node]:
    # The home is too long for the address of a socket.
    node = Node(tmp_path / ("home" * 30))
    yield node
    node.kill()


@pytest.fixture(params=["socket", "http"])
def client(request: pytest.FixtureRequest, node: Node) -> Client:
    if request.param == "socket":
        return Client.at_home(node.home, page_size=7)
    return Client.over_http(node.url, node.token(), page_size=7)


@pytest.fixture
def fork() -> list[dict[str, object]]:
    """Four messages of a log that forks after its second."""
    vectors = json.loads((REPOSITORY / "crates/bftlog-core/tests/vectors.json").read_text())
    name = "a correct log depends on a dead branch"
    return list(next(case["messages"] for case in vectors["cases"] if case["name"] == name))
