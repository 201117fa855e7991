#!/usr/bin/env python3
"""Write the types of both clients from the OpenRPC document of a bftlog binary."""

import argparse
import json
import keyword
import socket
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = dict[str, Any]

NOTICE = "Written by clients/generate.py from the node's OpenRPC document. Do not edit it."
PAGING = ("page_size", "after")
# The clients keep no connection between two calls, and so cannot go on with an import.
LEFT_OUT = {("import", "more")}


@dataclass
class Field:
    """A parameter, or a member of an object."""

    name: str
    schema: Json
    required: bool


@dataclass
class Method:
    """A method. For a list, `item` is set and `result` is that of the last page."""

    name: str
    description: str
    params: list[Field]
    result: Json
    item: Json | None


def discover(binary: str) -> Json:
    """Start a node on loopback, and ask it for its document."""
    with tempfile.TemporaryDirectory() as home, socket.socket(socket.AF_UNIX) as connection:
        flags = ["--home", home, "run", "--listen", "127.0.0.1:0", "--no-discovery"]
        with subprocess.Popen([binary, *flags], stderr=subprocess.DEVNULL) as node:
            try:
                while connection.connect_ex(f"{home}/control.sock") != 0:
                    if node.poll() is not None:
                        sys.exit(f"{binary} did not start")
                    time.sleep(0.01)
                connection.sendall(b'{"jsonrpc":"2.0","id":1,"method":"rpc.discover"}\n')
                return dict(json.loads(connection.makefile("rb").readline())["result"])
            finally:
                node.terminate()


def methods_of(document: Json) -> Iterator[Method]:
    """Read the methods, without their paging."""
    for method in document["methods"]:
        params = [
            Field(it["name"], it["schema"], it["required"])
            for it in method["params"]
            if it["name"] not in PAGING and (method["name"], it["name"]) not in LEFT_OUT
        ]
        result, item = method["result"]["schema"], None
        if any(it["name"] in PAGING for it in method["params"]):
            result, item = result["anyOf"][1], result["properties"]["items"]["items"]
        yield Method(method["name"], method["description"], params, result, item)


def fields_of(schema: Json) -> list[Field]:
    """Read the members of an object, the required ones first and in their declared order."""
    required = schema.get("required", [])
    names = required + [name for name in schema.get("properties", {}) if name not in required]
    return [Field(name, schema["properties"][name], name in required) for name in names]


def shapes_of(name: str, schema: Json) -> dict[str, Json]:
    """Name the objects that a schema allows: one for each variant of a tagged union."""
    if schema.get("type") != "object":
        return {}
    shapes = {}
    for variant in schema.get("oneOf", []):
        tag = next(it["const"] for it in variant["properties"].values() if "const" in it)
        shapes[tag.title().replace("_", "") + name] = variant | {
            "properties": schema.get("properties", {}) | variant["properties"],
            "required": schema.get("required", []) + variant["required"],
        }
    return shapes or {name: schema}


@dataclass
class Language:
    """How a language spells the kinds of type that JSON has."""

    scalars: dict[str, str]
    anything: str
    literal: str
    array: str

    def type_of(self, schema: Json | bool) -> str:
        """Spell a schema that is a name, a scalar, or a list or union of those."""
        if isinstance(schema, bool):
            return self.anything
        if "$ref" in schema:
            return str(schema["$ref"].rsplit("/", 1)[1])
        options = schema.get("oneOf") or schema.get("anyOf") or schema.get("allOf")
        if "const" in schema:
            return self.literal.format(json.dumps(schema["const"]))
        if "enum" in schema:
            options = [{"const": value} for value in schema["enum"]]
        elif isinstance(schema.get("type"), list):
            options = [schema | {"type": kind} for kind in schema["type"]]
        if options:
            return " | ".join(map(self.type_of, options)).replace('"] | Literal["', '", "')
        if schema.get("type") == "array":
            return self.array.format(self.type_of(schema["items"]))
        return self.scalars[schema["type"]] if "type" in schema else self.anything


PYTHON = Language(
    {"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"},
    anything="Any",
    literal="Literal[{}]",
    array="list[{}]",
)
TYPESCRIPT = Language(
    {kind: kind for kind in ("string", "number", "boolean", "null")} | {"integer": "number"},
    anything="unknown",
    literal="{}",
    array="Array<{}>",
)


def prose(schema: Json | bool) -> str:
    """Give a schema's description as one line."""
    return "" if isinstance(schema, bool) else " ".join(schema.get("description", "").split())


def wrapped(text: str, indent: str, hanging: str = "") -> list[str]:
    """Break text into lines that fit."""
    return textwrap.wrap(text, 96, initial_indent=indent, subsequent_indent=indent + hanging)


def python(document: Json) -> Iterator[str]:
    """Make the lines of api.py."""
    yield f'"""The node\'s methods, and the types of their results.\n\n{NOTICE}\n"""\n'
    yield "from __future__ import annotations\n"
    yield "from collections.abc import Iterator"
    yield "from typing import Any, Literal, NotRequired, TypeAlias, TypedDict, cast\n"
    yield "from bftlog._calls import Calls\n"
    for name, schema in document["components"]["schemas"].items():
        shapes = shapes_of(name, schema)
        for title, shape in shapes.items():
            yield f"\nclass {title}(TypedDict):"
            if prose(shape):
                yield from wrapped(f'"""{prose(shape)}"""', "    ")
                yield ""
            for field in fields_of(shape):
                kind = PYTHON.type_of(field.schema)
                yield from wrapped(prose(field.schema), "    #: ")
                yield f"    {field.name}: {kind if field.required else f'NotRequired[{kind}]'}"
            yield ""
        if name not in shapes:
            yield from wrapped(prose(schema), "#: ")
            yield f"{name}: TypeAlias = {' | '.join(shapes) or PYTHON.type_of(schema)}\n"
    yield '\nclass Methods(Calls):\n    """One function for each method of the node."""'
    for method in methods_of(document):
        yield from python_method(method)


def python_method(method: Method) -> Iterator[str]:
    """Make a function whose arguments are the method's parameters, with payloads as bytes."""

    def spelt(name: str) -> str:
        return name.replace(".", "_") + "_" * keyword.iskeyword(name)

    yield f"\n    def {spelt(method.name)}(\n        self,"
    for index, param in enumerate(method.params):
        kind = PYTHON.type_of(param.schema).replace("Payload", "bytes").removesuffix(" | None")
        if not param.required and (index == 0 or method.params[index - 1].required):
            yield "        *,"
        yield f"        {spelt(param.name)}: {kind}{'' if param.required else ' | None = None'},"
    result = PYTHON.type_of(method.item or method.result)
    result = f"Iterator[{result}]" if method.item else result
    yield f"    ) -> {result}:"
    yield from wrapped('"""' + " ".join(method.description.split()), " " * 8)
    if method.params:
        yield ""
    for param in method.params:
        yield from wrapped(f":param {spelt(param.name)}: {prose(param.schema)}", " " * 8, "    ")
    yield '        """'
    way = "_follow" if method.name == "subscribe" else "_items" if method.item else "_call"
    params = ", ".join(f'"{it.name}": {spelt(it.name)}' for it in method.params)
    call = f'self.{way}("{method.name}", {{{params}}})'
    yield (
        f"        return {call}"
        if method.item or result == "Any"
        else (f'        return cast("{result}", {call})')
    )


def typescript(document: Json) -> Iterator[str]:
    """Make the lines of api.ts."""

    def comment(text: str, indent: str) -> list[str]:
        lines = wrapped(f"/** {text}", indent, " * ")
        return [*lines[:-1], f"{lines[-1]} */"] if text else []

    def members(fields: list[Field], indent: str) -> Iterator[str]:
        for field in fields:
            yield from comment(prose(field.schema), indent)
            kind = TYPESCRIPT.type_of(field.schema)
            yield f"{indent}{field.name}{'' if field.required else '?'}: {kind};"

    yield f"// {NOTICE}\n"
    for name, schema in document["components"]["schemas"].items():
        shapes = shapes_of(name, schema)
        for title, shape in shapes.items():
            yield from comment(prose(shape), "")
            yield f"export interface {title} {{"
            yield from members(fields_of(shape), "  ")
            yield "}\n"
        if name not in shapes:
            yield from comment(prose(schema), "")
            yield f"export type {name} = {' | '.join(shapes) or TYPESCRIPT.type_of(schema)};\n"
    yield "/** A part of a list. Only the last has no `next`, and has the method's own result. */"
    yield "export type Page<Item, End> = { items: Item[]; next?: string } & Partial<End>;\n"
    yield "/** The parameters and the result of each method. */\nexport interface Methods {"
    methods = list(methods_of(document))
    for method in methods:
        result = TYPESCRIPT.type_of(method.result)
        yield from comment(" ".join(method.description.split()), "  ")
        yield f'  "{method.name}": {{\n    params: {{'
        yield from members(method.params, " " * 6)
        if method.item:
            yield "      page_size?: number;\n      after?: string;"
            result = f"Page<{TYPESCRIPT.type_of(method.item)}, {result}>"
        yield f"    }};\n    result: {result};\n  }};"
    yield "}\n\n/** The item of each method that gives a list. */\nexport interface Lists {"
    yield from (f'  "{it.name}": {TYPESCRIPT.type_of(it.item)};' for it in methods if it.item)
    yield "}"


def main() -> None:
    """Run from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="the path of bftlog")
    parser.add_argument("--check", action="store_true", help="only fail if a file is out of date")
    args = parser.parse_args()
    document = discover(args.binary)
    for name, write in ("python/src/bftlog/api.py", python), ("typescript/src/api.ts", typescript):
        path, text = Path(__file__).parent / name, "\n".join(write(document)) + "\n"
        if not args.check:
            path.write_text(text)
        elif path.read_text() != text:
            sys.exit(f"{path} is out of date; run clients/generate.py {args.binary}")


if __name__ == "__main__":
    main()
