#!/usr/bin/env python3
"""Gets and sets keys of a real Redis from several processes, and has `linmon serve` check the results.

It needs `pip install redis ./clients/python`. It prints the service's report, and exits with 0 for
linearizable, 1 for a violation, 2 for an error and 3 for unknown. Ctrl-C ends the run early. The token, if
one is needed, comes from LINMON_TOKEN.
"""

import argparse
import json
import multiprocessing
import random
import signal
import sys
import uuid
from contextlib import suppress
from multiprocessing.synchronize import Event

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from linmon import Recorder

KEYS = 4


def connect(address: str) -> Redis:
    host, _, port = address.rpartition(":")
    # A write that is sent again after a timeout can take effect twice, which is not linearizable.
    return Redis(host, int(port), socket_timeout=5, retry=Retry(NoBackoff(), 0))


def new_recorder(args: argparse.Namespace, name: str) -> Recorder:
    counter = connect(args.primary)
    tickets = (lambda: counter.incr(f"{name}:tickets")) if args.tickets else None
    if args.folder:
        return Recorder(folder=args.folder, append=True, tickets=tickets)
    return Recorder(args.linmon, tickets=tickets)


def client(args: argparse.Namespace, name: str, stop: Event) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    writer, reader = connect(args.primary), connect(args.replica or args.primary)
    with new_recorder(args, name) as recorder:
        store = recorder.object(name, model="map", grace=args.grace)
        store.join()
        for _ in range(args.operations):
            key, value = f"{name}:{random.randrange(KEYS)}", uuid.uuid4().hex[:8]
            # After an error the call is pending: Redis may have done it, or may still do it.
            with suppress(RedisError):
                if random.random() < 0.5:
                    with store.call("put", value, key=key) as call:
                        writer.set(key, value)
                        call.ok()
                else:
                    with store.call("get", key=key, context={"server": args.replica or args.primary}) as call:
                        call.ok(reader.get(key))
            if stop.wait(args.pause):
                break


def run_clients(args: argparse.Namespace, name: str) -> None:
    stop = multiprocessing.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    clients = [multiprocessing.Process(target=client, args=(args, name, stop)) for _ in range(args.processes)]
    for process in clients:
        process.start()
    for process in clients:
        process.join()
    if any(process.exitcode for process in clients):
        raise OSError("a client has failed")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--linmon", default="http://127.0.0.1:9464", metavar="URL")
    parser.add_argument("--folder", help="write a history file here instead, and print its path")
    parser.add_argument("--primary", default="127.0.0.1:6379", metavar="HOST:PORT")
    parser.add_argument("--replica", metavar="HOST:PORT", help="read from here instead")
    parser.add_argument("--tickets", action="store_true", help="take times from a counter in the primary")
    parser.add_argument("--processes", type=int, default=3)
    parser.add_argument("--operations", type=int, default=2000, help="for each process")
    parser.add_argument("--pause", type=float, default=0, metavar="SECONDS", help="after each operation")
    parser.add_argument("--grace", type=float, default=3, metavar="SECONDS", help="of the registration")
    args = parser.parse_args()

    # New keys, so that they start as the model does, and nobody else writes them.
    name = f"redis-{uuid.uuid4().hex[:12]}"
    primary = connect(args.primary)
    primary.ping()
    try:
        with new_recorder(args, name) as recorder:
            store = recorder.object(name, model="map", grace=args.grace)
            if not store.join(timeout=0):
                raise OSError(f"cannot record to {args.folder or args.linmon}")
            run_clients(args, name)
    finally:
        primary.delete(f"{name}:tickets", *(f"{name}:{number}" for number in range(KEYS)))
    if args.folder:
        print(f"{args.folder}/{name}.jsonl")
        return 0
    report = store.report(wait=30)
    print(json.dumps(report))
    return {"linearizable": 0, "violation": 1, "unknown": 3}[report["verdict"]]


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, RedisError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
