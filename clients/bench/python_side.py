"""The Python side of redis_ratio.py. It takes the same arguments and lines as main.go."""

import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from redis import Redis

from linmon import Object, Recorder

KEYS = 1000


def run_client(store: Object | None, prefix: str, end: float, redis: Redis) -> int:
    operations = 0
    while time.monotonic() < end:
        key, is_get = f"{prefix}{random.randrange(KEYS)}", random.random() < 0.5
        if is_get and store is None:
            redis.get(key)
        elif store is None:
            redis.set(key, str(random.getrandbits(63)))
        elif is_get:
            with store.call("get", key=key) as call:
                call.ok(redis.get(key))
        else:
            value = str(random.getrandbits(63))
            with store.call("put", value, key=key) as call:
                redis.set(key, value)
                call.ok()
        operations += 1
    return operations


def main(port: str, url: str, name: str, threads: str, seconds: str) -> None:
    clients = [Redis("127.0.0.1", int(port)) for _ in range(int(threads))]
    with Recorder(url) as recorder, ThreadPoolExecutor(len(clients)) as pool:
        recorded = recorder.object(name, model="map")
        for line in sys.stdin:
            store, prefix = (None, f"{name}:b") if line == "bare\n" else (recorded, f"{name}:r")
            began, used = time.monotonic(), time.process_time()
            operations = sum(pool.map(partial(run_client, store, prefix, began + float(seconds)), clients))
            print(operations, time.monotonic() - began, time.process_time() - used, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
