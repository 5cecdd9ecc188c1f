"""Stands in for `linmon serve`: it keeps what it is sent, and answers as a test tells it to."""

import json
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

PATIENCE = 60
HANG_UP = 0


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
    return found


@dataclass
class Batch:
    host: str
    query: dict
    records: list
    status: int

    def __getitem__(self, name):
        return int(self.query[name])


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_PUT(self):
        self.server.registrations.append((self.path, self.headers["Authorization"], json.loads(self.body())))
        self.answer(self.server.registration_status, {"error": "no such model"})

    def do_POST(self):
        url = urlsplit(self.path)
        records = [json.loads(line) for line in self.body().splitlines()]
        batch = Batch(unquote(url.path.split("/")[-1]), dict(parse_qsl(url.query)), records, 200)
        self.server.held += not self.server.is_awake.is_set()
        self.server.is_awake.wait()
        batch.status = self.server.decide(batch)
        self.server.attempts.append(batch)
        if batch.status == HANG_UP:
            self.close_connection = True
        else:
            self.answer(batch.status, {"status": "accepted", "stamp": f"s{len(self.server.attempts)}"})

    def body(self):
        return self.rfile.read(int(self.headers["Content-Length"]))

    def answer(self, status, fields):
        text = json.dumps(fields).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    def log_message(self, *arguments):
        pass


class FakeService(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.registrations, self.attempts = [], []
        self.registration_status, self.decide = 201, lambda batch: 200
        self.is_awake, self.held = threading.Event(), 0
        self.is_awake.set()
        threading.Thread(target=self.serve_forever, args=[0.01]).start()

    def __exit__(self, *exception):
        self.is_awake.set()
        self.shutdown()
        self.server_close()

    def pause(self):
        """Returns once a request is stuck, so that all later calls wait in the buffer."""
        self.is_awake.clear()
        until(lambda: self.held)

    @property
    def batches(self):
        return [batch for batch in self.attempts if batch.status == 200]

    def records(self, host=None):
        return [record for batch in self.batches if host in (None, batch.host) for record in batch.records]

    def ended(self, host=None):
        return [record for record in self.records(host) if record.get("type") != "invoke"]

    def total(self, name):
        return sum(batch[name] for batch in self.batches)
