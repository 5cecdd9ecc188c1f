"""A cluster of three etcd nodes on loopback, and a recording of clients that share one key of it."""

import base64
import itertools
import json
import platform
import random
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException

from support import until

CLIENTS = 30
CALL_TIMEOUT = 1


def encode(value):
    return base64.b64encode(json.dumps(value).encode()).decode()


class Connection(HTTPConnection):
    """To one key on one node. After an OSError the call may still take effect, at any time."""

    def __init__(self, node, key):
        super().__init__(node.address, timeout=CALL_TIMEOUT)
        self.key = encode(key)

    def post(self, method, body):
        try:
            self.request("POST", f"/v3/kv/{method}", json.dumps(body))
            answer = self.getresponse()
            text = answer.read()
            if answer.status != 200:
                raise HTTPException(text)
            return json.loads(text)
        except (OSError, HTTPException) as error:
            self.close()  # A late answer must not be taken for the answer to the next call.
            raise OSError(f"etcd's {method} failed: {error!r}") from error

    def read(self, serializable):
        found = self.post("range", {"key": self.key, "serializable": serializable}).get("kvs")
        return json.loads(base64.b64decode(found[0]["value"])) if found else None

    def write(self, value):
        return self.post("put", {"key": self.key, "value": encode(value)})

    def cas(self, old, new):
        compare = {"key": self.key, "target": "VALUE", "result": "EQUAL", "value": encode(old)}
        put = {"request_put": {"key": self.key, "value": encode(new)}}
        return self.post("txn", {"compare": [compare], "success": [put]}).get("succeeded", False)


class Node:
    def __init__(self, servers, name, peers):
        self.address = servers.address()
        url, cluster = f"http://{self.address}", ",".join(map("=".join, peers.items()))
        self.process = servers.start(
            *["etcd", "--name", name, "--data-dir", name, "--initial-cluster", cluster],
            *["--listen-client-urls", url, "--advertise-client-urls", url],
            *["--listen-peer-urls", peers[name], "--initial-advertise-peer-urls", peers[name]],
            *["--logger", "zap", "--log-level", "error", "--pre-vote", "--unsafe-no-fsync"],
            env={"ETCD_UNSUPPORTED_ARCH": "arm64"} if platform.machine() == "aarch64" else None,
        )

    def takes_writes(self):
        assert self.process.poll() is None, f"etcd exited with {self.process.returncode}"
        with closing(Connection(self, "ready")) as connection:
            return connection.write(True)

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


def start_cluster(servers):
    peers = {name: f"http://{servers.address()}" for name in ["first", "second", "third"]}
    nodes = [Node(servers, name, peers) for name in peers]
    for node in nodes:
        until("etcd", node.takes_writes)
    return nodes


class Recording:
    """Reads, writes and compare-and-sets of one key, in which every written value is new."""

    def __init__(self, key, serializable):
        self.key, self.serializable = key, serializable
        self.events, self.lock, self.is_over = [], threading.Lock(), threading.Event()
        self.values, self.processes = itertools.count(1), itertools.count()

    def note(self, process, kind, f, value):
        with self.lock:
            self.events.append({"process": process, "type": kind, "f": f, "value": value})

    def call(self, connection, process, f, value):
        """Gives the type and the value of the event that ends the call."""
        self.note(process, "invoke", f, value)
        kind = "ok"
        try:
            if f == "read":
                value = connection.read(self.serializable)
            elif f == "write":
                connection.write(value)
            elif not connection.cas(*value):
                kind = "fail"
        except OSError:
            kind = "info"
        self.note(process, kind, f, value)
        return kind, value

    def client(self, node):
        process, seen = next(self.processes), 0
        with closing(Connection(node, self.key)) as connection:
            while not self.is_over.wait(random.uniform(0, 0.05)):
                new = next(self.values)
                f, value = random.choice([("read", None), ("write", new), ("cas", [seen, new])])
                kind, value = self.call(connection, process, f, value)
                if kind == "info":
                    process = next(self.processes)
                elif f == "read":
                    seen = value or 0

    def wait_for(self, count, **fields):
        """Waits for that many more events with these fields, so that a slow machine records no less."""
        start = len(self.events)
        until(fields, lambda: sum(fields.items() <= it.items() for it in self.events[start:]) >= count)

    def run(self, nodes):
        """Pauses each node in turn, until its clients have timed out and the others have gone on writing."""
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(self.client, nodes[at % len(nodes)]) for at in range(CLIENTS)]
            try:
                for node in nodes:
                    self.wait_for(30, type="ok", f="write")
                    with node.paused():
                        self.wait_for(CLIENTS // len(nodes), type="info")
                        self.wait_for(10, type="ok", f="write")
                    until("the node to catch up", node.takes_writes)
                self.wait_for(30, type="ok", f="read")
            finally:
                self.is_over.set()
        for client in clients:
            client.result()
        return self.events
