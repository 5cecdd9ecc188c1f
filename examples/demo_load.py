#!/usr/bin/env python3
"""Posts the histories of three simulated maps to `linmon serve`, in numbered batches.

`sessions` is correct. So is `profiles`, but its recorder loses a batch now and then. `cache` loses
one write, which is a violation. Earlier objects of these names are deleted. The token, if one is
needed, comes from LINMON_TOKEN.
"""

import argparse
import json
import math
import random
import sys
import time
from collections.abc import Iterator
from http.client import HTTPException
from itertools import count
from os import environ
from urllib.error import HTTPError
from urllib.request import Request, urlopen

Event = dict[str, object]

TICK = 0.1
KEYS = 50
PROCESSES = 4
VALUES = count()


def operation(store: dict[int, int], process: int, f: str, key: int) -> Iterator[Event | None]:
    """Takes three steps: the call, the effect and the return."""
    event: Event = {"process": process, "f": f, "key": key}
    value = next(VALUES) if f == "put" else None
    yield event | {"type": "invoke", "value": value}
    if value is not None:
        store[key] = value
    result = store.get(key)
    yield None
    yield event | {"type": "ok", "value": result}


def client(store: dict[int, int], process: int, operations: int) -> Iterator[Event | None]:
    for _ in range(operations):
        yield from operation(store, process, random.choice(["get", "put"]), random.randrange(KEYS))


def batch(store: dict[int, int], operations: int) -> list[Event | None]:
    """Interleaves the steps of the clients at random, and leaves no operation running."""
    turns = [client(store, process, operations) for process in range(PROCESSES)] * (3 * operations)
    random.shuffle(turns)
    return [next(turn) for turn in turns]


def lost_write(store: dict[int, int]) -> list[Event | None]:
    """Writes to a copy of the store, and reads from the store."""
    return [*operation(dict(store), 0, "put", 0), *operation(store, 1, "get", 0)]


def request(method: str, url: str, body: object = None) -> None:
    token = environ.get("LINMON_TOKEN")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    data = None if body is None else json.dumps(body).encode()
    with urlopen(Request(url, data, headers, method=method), timeout=30) as answer:
        answer.read()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--linmon", default="http://127.0.0.1:9464", metavar="URL")
    parser.add_argument("--seconds", type=float, default=3600, help="stop after this long")
    parser.add_argument("--bug-after", type=float, default=90, metavar="SECONDS")
    parser.add_argument("--gap-every", type=float, default=20, metavar="SECONDS")
    args = parser.parse_args()

    objects = f"{args.linmon}/v1/objects"
    stores: dict[str, dict[int, int]] = {"sessions": {}, "profiles": {}, "cache": {}}
    for name in stores:
        try:
            request("DELETE", f"{objects}/{name}")
        except HTTPError as error:
            if error.code != 404:
                raise
        request("PUT", f"{objects}/{name}", {"model": "map", "order": "batches"})

    for number in range(round(args.seconds / TICK)):
        for phase, (name, store) in enumerate(stores.items()):
            steps = batch(store, round(15 + 10 * math.sin(number * TICK / 60 + 2 * phase)))
            if name == "cache" and number == round(args.bug_after / TICK):
                steps += lost_write(store)
            if name == "profiles" and (number + 1) % max(2, round(args.gap_every / TICK)) == 0:
                continue
            try:
                # `open=0` says that nothing from earlier batches is running, which ends any gap.
                events = [step for step in steps if step]
                request("POST", f"{objects}/{name}/batches/{number}?open=0", events)
            except (OSError, HTTPException) as error:
                print(f"batch {number} of {name} is lost: {error}", file=sys.stderr)
        time.sleep(TICK)


if __name__ == "__main__":
    try:
        main()
    except (OSError, HTTPException) as error:
        sys.exit(f"error: {error}")
