#!/usr/bin/env python3
"""Drives Redis from several processes, and has `linmon serve` check it in arrival order.

Prints the service's report, and exits with 0 for linearizable, 1 for a violation, 2 for an error
and 3 for unknown. The token, if one is needed, comes from LINMON_TOKEN.
"""

import argparse
import json
import os
import random
import socket
import sys
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from http.client import HTTPException
from typing import Any
from urllib.request import Request, urlopen


class Redis:
    """Enough of RESP for replies that are one string or number."""

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        with socket.create_connection((host, int(port)), timeout=5) as connection:
            self.stream = connection.makefile("rwb")

    def call(self, *words: str) -> str | None:
        strings = "".join(f"${len(word.encode())}\r\n{word}\r\n" for word in words)
        self.stream.write(f"*{len(words)}\r\n{strings}".encode())
        self.stream.flush()
        line = self.read(self.stream.readline())
        if line.startswith("-"):
            raise OSError(f"Redis says {line[1:]}")
        if line == "$-1":
            return None
        return self.read(self.stream.read(int(line[1:]) + 2)) if line[0] == "$" else line[1:]

    @staticmethod
    def read(reply: bytes) -> str:
        if not reply.endswith(b"\r\n"):
            raise OSError("Redis closed the connection")
        return reply[:-2].decode()


def request(method: str, url: str, body: object = None) -> Any:
    token = os.environ.get("LINMON_TOKEN")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    data = None if body is None else json.dumps(body).encode()
    with urlopen(Request(url, data, headers, method=method), timeout=30) as answer:
        return json.load(answer)


def post(url: str, event: dict[str, object]) -> bool:
    """Says whether the service has acknowledged the event."""
    try:
        request("POST", f"{url}/events", event)
    except (OSError, HTTPException) as error:
        print(f"{event['type']} was not acknowledged: {error}", file=sys.stderr)
        time.sleep(1)
        return False
    return True


def client(args: argparse.Namespace, url: str, keys: list[str]) -> None:
    process = uuid.uuid4().hex
    writer, reader = Redis(args.primary), Redis(args.replica or args.primary)
    for _ in range(args.operations):
        f, key = random.choice(["get", "put"]), random.choice(keys)
        value = uuid.uuid4().hex[:8]
        event: dict[str, object] = {"process": process, "f": f, "key": key}

        # The call may only begin once the service has the invocation.
        if announced := post(url, event | {"type": "invoke", "value": value if f == "put" else None}):
            try:
                result = writer.call("SET", key, value) if f == "put" else reader.call("GET", key)
                event |= {"type": "ok", "value": result}
            except OSError as error:
                print(f"{f} has no result: {error}", file=sys.stderr)
                event |= {"type": "info"}  # It may still take effect.
        else:
            event |= {"type": "fail"}  # Closes the invocation, in case it did arrive.

        reported = post(url, event)
        if not reported:
            post(url, event)  # A repeat is refused, and does no harm.
        if not (announced and reported):
            process = uuid.uuid4().hex  # A late copy must not be paired with the next operation.
        if event["type"] == "info":  # Nor must a late reply from Redis.
            writer, reader = Redis(args.primary), Redis(args.replica or args.primary)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--linmon", default="http://127.0.0.1:9464", metavar="URL")
    parser.add_argument("--primary", default="127.0.0.1:6379", metavar="HOST:PORT")
    parser.add_argument("--replica", metavar="HOST:PORT", help="read from here instead")
    parser.add_argument("--processes", type=int, default=4)
    parser.add_argument("--operations", type=int, default=500, help="for each process")
    args = parser.parse_args()

    # New keys, so that they start as the model does, and nobody else writes them.
    name = f"redis-{uuid.uuid4().hex[:12]}"
    keys = [f"{name}:{number}" for number in range(4)]
    url = f"{args.linmon}/v1/objects/{name}"
    request("PUT", url, {"model": "map", "order": "arrival"})
    with ProcessPoolExecutor(args.processes) as pool:
        for run in [pool.submit(client, args, url, keys) for _ in range(args.processes)]:
            run.result()
    Redis(args.primary).call("DEL", *keys)

    report = request("GET", f"{url}?wait=20")
    print(json.dumps(report))
    return {"linearizable": 0, "violation": 1, "unknown": 3}[report["verdict"]]


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, HTTPException, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
