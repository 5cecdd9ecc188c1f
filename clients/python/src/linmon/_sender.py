"""One run of one host: it registers an object, joins, reports its calls, and leaves."""

import random
import secrets
import threading
from contextlib import closing, suppress
from dataclasses import dataclass
from time import monotonic, perf_counter_ns, sleep
from urllib.parse import quote, urlencode

from ._buffer import Buffer, Report
from ._http import Answer, Connection, RefusedError, Service
from ._log import Warnings
from ._sink import Ending, Running
from ._tickets import Tickets

REPORT_SECONDS = 0.05
RETRY_SECONDS = (0.05, 0.2)


@dataclass(frozen=True)
class Settings:
    service: Service
    name: str
    registration: bytes
    buffer_size: int
    close_timeout: float
    tickets: Tickets | None
    warnings: Warnings


class _Stop(Exception):
    """The recorder is closed, and the thread makes no more attempts."""


class Sender:
    """A sink that posts from a thread of its own. Recording touches nothing but the buffer."""

    def __init__(self, settings: Settings, host: str) -> None:
        self._settings, self._warn = settings, settings.warnings.warn
        self._buffer = Buffer(settings.buffer_size)
        self._path = settings.service.path(settings.name)
        self._batch_path = f"{self._path}/hosts/{quote(host, safe='')}?run={secrets.token_hex(12)}"

        self._closing = threading.Event()
        self._deadline = float("inf")
        self._has_left = False
        self._answered = threading.Condition()
        self._has_joined = False
        self._refusal: RefusedError | None = None

        # Only the thread uses these.
        self._connection = Connection(settings.service)
        self._is_registered = False
        self._has_posted = False
        self._batch = 0
        self._stamp = ""
        self._setbacks = settings.tickets.setbacks if settings.tickets else 0
        self._gaps_to_declare = 0

        thread = threading.Thread(target=self._work, name=f"linmon {settings.name}", daemon=True)
        thread.start()
        self._thread: threading.Thread | None = thread

    def begin(self, operation: str, input: str, context: str, time: int) -> Running | None:
        return self._buffer.begin(operation, input, context, time)

    def end(self, call: Running, ending: Ending, time: int | None) -> None:
        self._buffer.end(call, ending, time)

    def join(self, timeout: float | None) -> bool:
        with self._answered:
            self._answered.wait_for(
                lambda: self._has_joined or self._refusal or self._closing.is_set(), timeout
            )
            if self._refusal:
                raise self._refusal.with_traceback(None)
            return self._has_joined

    def close(self, timeout: float | None = None) -> None:
        with self._answered:
            if not self._closing.is_set():
                self._deadline = monotonic() + (self._settings.close_timeout if timeout is None else timeout)
                self._buffer.close()
                self._closing.set()
                self._answered.notify_all()

    def wait_closed(self) -> bool:
        if self._thread:
            self._thread.join(min(self._deadline - monotonic(), threading.TIMEOUT_MAX))
        if not self._has_left:
            self._warn("closed before the service had everything, so the verdict can be unknown")
        return self._has_left

    def disown(self) -> None:
        self._buffer.disown()
        self._answered, self._closing = threading.Condition(), threading.Event()
        self._closing.set()
        self._thread, self._has_left = None, True

    def _work(self) -> None:
        with closing(self._connection), suppress(_Stop):
            while not self._closing.is_set():
                self._report()
                self._closing.wait(REPORT_SECONDS)
            # A refused report is counted as dropped in the next, which has to come before the host leaves.
            while not self._report():
                self._pause()
            while not self._report(leave=True):
                self._pause()
            self._has_left = True

    def _report(self, leave: bool = False) -> bool:
        """Says whether the service has taken a whole report."""
        tickets, untimed = self._settings.tickets, self._buffer.count_untimed()
        through = tickets.draw() if tickets else perf_counter_ns()
        if through is None:
            if self._batch > 0:
                return False
            # The service has to learn of this host even so, or its writes would look like violations.
            through, untimed = 0, 0
        report = self._buffer.take(through, untimed)
        if report.dropped:
            self._warn("%d calls were dropped, which leaves a gap", report.dropped)
        if tickets and tickets.setbacks != self._setbacks:
            # The next report can still have calls that began while the counter was behind.
            self._setbacks, self._gaps_to_declare = tickets.setbacks, 2
        if self._gaps_to_declare:
            self._gaps_to_declare -= 1
            report.dropped += 1
        return self._send(report, leave)

    def _send(self, report: Report, leave: bool) -> bool:
        dropped, unsent = report.dropped, len(report.ended)
        for body, through, later in report.batches():
            query = f"&batch={self._batch}&through={through}&dropped={dropped}&pending={report.pending}"
            query += "&more=true" if later else "&leave=true" if leave else ""
            is_taken = self._deliver(query, body)
            self._batch += 1
            if not is_taken:
                self._buffer.count_dropped(dropped + unsent)
                return False
            dropped, unsent = 0, min(unsent, later)
        return True

    def _deliver(self, query: str, body: bytes) -> bool:
        """Sends a batch until the service takes it, or says that it never will."""
        while True:
            try:
                self._register()
                answer = self._post(query, body)
                if answer.status == 200 and "status" in answer.fields:
                    if warning := answer.fields.get("warning"):
                        self._warn("the service warns: %r", warning)
                    self._announce(None)
                    return True
                if answer.status in (400, 413):
                    self._warn("a batch is lost: %s", answer.refusal())
                    if not self._has_joined:
                        self._announce(answer.refusal())
                    return False
                if answer.status == 404:
                    self._is_registered = False
                elif answer.status != 429:
                    raise answer.refusal()
            except RefusedError as refusal:
                self._warn("refused, and trying again: %s", refusal)
                if refusal.status < 500 and refusal.status not in (408, 429):
                    self._announce(refusal)
            except OSError as error:
                self._warn("%s; calls wait in the buffer", error)
            self._pause()

    def _register(self) -> None:
        if not self._is_registered:
            answer = self._connection.request("PUT", lambda: self._path, self._settings.registration)
            if answer.status not in (200, 201):
                raise answer.refusal()
            self._is_registered = True

    def _post(self, query: str, body: bytes) -> Answer:
        """With a clock, each request and its answer tell the service how this clock relates to its own."""
        target, self._has_posted = self._batch_path + query, True
        if self._settings.tickets:
            return self._connection.request("POST", lambda: target, body)
        answer = self._connection.request(
            "POST", lambda: f"{target}{self._stamp}&sent={perf_counter_ns()}", body
        )
        heard = perf_counter_ns()
        if isinstance(stamp := answer.fields.get("stamp"), str):
            self._stamp = "&" + urlencode({"stamp": stamp, "heard": heard}, errors="replace")
        return answer

    def _announce(self, refusal: RefusedError | None) -> None:
        """Tells `join` that the service has taken a batch, or has refused this host."""
        with self._answered:
            self._has_joined |= refusal is None
            self._refusal = refusal
            self._answered.notify_all()

    def _pause(self) -> None:
        if self._closing.is_set() and not self._has_posted and self._buffer.is_unused():
            self._has_left = True  # The service has not heard of this host, and has no need to.
        if self._has_left or monotonic() >= self._deadline:
            raise _Stop
        sleep(random.SystemRandom().uniform(*RETRY_SECONDS))
