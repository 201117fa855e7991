"""The OpenRPC document against the node that serves it, through libraries that know no bftlog."""

import json
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

import jsonrpcclient
import jsonschema
from conftest import Node

from bftlog import Client

NEED_A_QUORUM = ("quorum", "receipt", "settled")


def ask(node: Node, method: str, params: dict[str, Any]) -> Any:
    body = jsonrpcclient.request_json(method, params=params).encode()
    request = Request(f"{node.url}/rpc", body, {"Authorization": f"Bearer {node.token().strip()}"})
    with build_opener(ProxyHandler({})).open(request) as response:
        answer = jsonrpcclient.parse(json.load(response))
    assert isinstance(answer, jsonrpcclient.Ok), answer
    return answer.result


def test_a_stock_library_pages_through_a_list(node: Node) -> None:
    Client.at_home(node.home).append([b"line"] * 2500)
    pages = [ask(node, "log", {"author": "me"})]
    while "next" in pages[-1]:
        pages.append(ask(node, "log", {"author": "me", "after": pages[-1]["next"]}))
    assert [len(page["items"]) for page in pages] == [1000, 1000, 500]
    assert [it["seq"] for page in pages for it in page["items"]] == [*range(1, 2501)]


def test_results_fit_their_schemas(node: Node, fork: list[object]) -> None:
    client = Client.at_home(node.home)
    client.import_(messages=fork)
    client.append([b"own"])
    author = next(client.forks())["author"]
    examples = {"author": author, "message": "me:1", "a": "me:1", "b": "me:1"}
    examples |= {"from": "me:0", "to": "me:1", "cursor": "start"}
    document, checked = client.rpc_discover(), set()
    for method in document["methods"]:
        names = [it["name"] for it in method["params"] if it["required"] or it["name"] == "cursor"]
        if method["x-access"] != "read" or method["name"] in NEED_A_QUORUM:
            continue
        schema = method["result"]["schema"]
        validator = jsonschema.Draft7Validator(
            {"allOf": [schema], "components": document["components"]}
        )
        for size in 1, 1000:
            params = {name: examples[name] for name in names} | {"page_size": size}
            validator.validate(ask(node, method["name"], params))
        assert validator.is_valid(7) == (method["name"] == "rpc.discover")
        checked.add(method["name"])
    assert checked >= {"status", "show", "proof", "timeline", "impact", "subscribe", "export"}
