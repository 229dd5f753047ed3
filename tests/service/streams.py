"""The stream as another program sees it, through the `websockets` client."""

import json
import re
import struct

import msgspec
from urllib3 import HTTPResponse
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

OPS = {("POST", "/solve"): "solve", ("PATCH", ""): "update", ("POST", "/sensitivity"): "sensitivity"}


def open_stream(session, headers=None):
    address = f"ws{session.removeprefix('http')}/stream"
    return connect(address, additional_headers=headers, proxy=None, max_size=None, close_timeout=1)


def receive(stream):
    return msgspec.msgpack.decode(stream.recv(60))


def ask(stream, op="solve", **members):
    stream.send(msgspec.msgpack.encode({"op": op, **members}))
    return receive(stream)


def listed(value):
    """A document with lists for its packed arrays."""
    if not isinstance(value, dict):
        return value
    if value.keys() == {"shape", "data"}:
        return [number for (number,) in struct.iter_unpack("<d", value["data"])]
    return {name: listed(member) for name, member in value.items()}


def by_stream(by_route, method, url, **keywords):
    """Make a request on a stream if it can be, and dress the answer as a route's. Tests so run both ways."""
    found = re.fullmatch(r"(.*/v1/sessions/\w+)(.*)", url)
    if not (found and (method, found[2]) in OPS) or "body" in keywords:
        return by_route(method, url, **keywords)
    headers = dict(keywords.get("headers") or {})
    members = {"key": headers.pop("Idempotency-Key", None), "if_match": headers.pop("If-Match", None)}
    if keywords.get("json") is not None:
        members["body"] = keywords["json"]
    try:
        with open_stream(found[1], headers) as stream:
            answer = ask(stream, OPS[method, found[2]], **members)
    except InvalidStatus as refused:
        reply = refused.response
        return HTTPResponse(bytes(reply.body), dict(reply.headers.raw_items()), reply.status_code)
    assert answer.keys() == {"status", "body"}
    body = listed(answer["body"])
    headers = {"ETag": f'"{body.get("revision")}"', "X-Request-ID": body.get("request_id")}
    if answer["status"] >= 400:
        headers["Content-Type"] = "application/problem+json"
    if answer["status"] in (429, 503):  # docs/service.md gives the wait, which a message does not carry
        headers["Retry-After"] = "1"
    return HTTPResponse(json.dumps(body).encode(), headers, answer["status"])
