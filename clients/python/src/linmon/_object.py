"""A monitored object, and a call to it."""

import asyncio
import threading
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from time import perf_counter_ns
from typing import Any

from . import _process
from ._http import ANSWER_SECONDS, Connection, RefusedError, Service
from ._log import Warnings
from ._sink import NO_RESULT, UNRECORDABLE, Ending, Running, Sink
from ._tickets import Tickets
from ._values import encode

LONGEST_WAIT = 60


class Object:
    """One shared object, as this process sees it. Any number of threads and tasks may use it at once.

    It comes from `Recorder.object`.
    """

    def __init__(
        self,
        name: str,
        open_sink: Callable[[], Sink],
        service: Service | None,
        tickets: Tickets | None,
        join_timeout: float | None,
        warnings: Warnings,
    ) -> None:
        self.name = name
        self._open_sink, self._service, self._tickets = open_sink, service, tickets
        self._join_timeout, self._warnings = join_timeout, warnings
        self._lock = threading.RLock()
        self._sink: Sink | None = None
        _process.reset_on_fork(self)

    def call(
        self, f: str, input: object = None, *, key: object = None, context: Mapping[str, object] | None = None
    ) -> "Call":
        """Describes a call of the model's operation `f`, to be made in a `with` or `async with` block.

        `key` is for a model with keys, such as `map`. `context` has fields for a witness to show, such as
        the id of a trace. They are never checked.
        """
        members = ""
        if context:
            try:
                members = f',"context":{encode(context)}'
            except Exception as error:
                self._warnings.warn("a call's context is left out: %s", error)
        try:
            operation = f'"f":{encode(f)}' if key is None else f'"f":{encode(f)},"key":{encode(key)}'
            return Call(self, operation, encode(input), members)
        except Exception as error:
            self._warnings.warn("a call of %r cannot be recorded: %s", f, error)
            return Call(self, UNRECORDABLE, "null", members)

    def join(self, timeout: float | None = None) -> bool:
        """Waits until the service knows of this host, and says whether it does.

        Raises RefusedError if the service turns down the token or the registration.
        """
        return (self._sink or self._open(None, 0)).join(timeout)

    def report(self, wait: float = 10) -> dict[str, Any]:
        """The service's report on the calls of all hosts so far, with its `verdict`, `coverage` and counts.

        The service takes up to `wait` seconds to get that far. Raises OSError if it gives no report.
        """
        if self._service is None:
            raise ValueError("a history file has no report: give it to `linmon check`")
        wait = min(max(wait, 0), LONGEST_WAIT)
        if self._sink and not self._sink.join(wait):
            raise ConnectionError("this host has not joined, so a report would leave out its calls")
        target = f"{self._service.path(self.name)}?wait={wait:f}"
        with closing(Connection(self._service, wait + ANSWER_SECONDS)) as connection:
            answer = connection.request("GET", lambda: target)
        if answer.status != 200 or "verdict" not in answer.fields:
            raise answer.refusal()
        return answer.fields

    def _open(self, closed: Sink | None, join_timeout: float | None) -> Sink:
        """Begins a run: the first, or one after a fork or a close. Other threads wait here for the join."""
        with self._lock:
            if self._sink is not None and self._sink is not closed:
                return self._sink
            if closed is not None:
                self._warnings.warn("a call is made after the recorder was closed, so it joins again")
                closed.wait_closed()
            sink = self._open_sink()
            _process.close_at_exit(sink)
            try:
                with suppress(RefusedError):  # The sink has logged it.
                    if not sink.join(join_timeout) and join_timeout:
                        self._warnings.warn("going on without having joined, which leaves a gap")
            finally:
                self._sink = sink
            return sink

    def _forked(self) -> None:
        self._lock, self._sink = threading.RLock(), None


class Call:
    """One operation. It begins when its block is entered, and ends with `ok`, `fail` or `over`.

    If the block is left without any of them, as by an exception, the operation is pending: it may take
    effect at any later time, or never. Only the first ending counts.
    """

    __slots__ = (
        "_context",
        "_ending",
        "_input",
        "_is_deferred",
        "_object",
        "_operation",
        "_running",
        "_sink",
    )

    def __init__(self, object: Object, operation: str, input: str, context: str) -> None:
        self._object, self._operation, self._input, self._context = object, operation, input, context
        self._running: Running | None = None
        self._ending: Ending | None = None
        # Whether the end waits for `__aexit__`, where a ticket can be drawn without blocking the event loop.
        self._is_deferred = False

    def ok(self, result: object = None, *, hint: int | None = None) -> None:
        """The call has returned `result`. A `hint`, such as a revision, grows with the order of effects."""
        try:
            ending: Ending = ("ok", encode(result), "" if hint is None else f',"hint":{encode(hint)}')
        except Exception as error:
            self._object._warnings.warn("a result cannot be recorded: %s", error)
            ending = ("ok", None, "")
        self._end(ending)

    def fail(self) -> None:
        """The call certainly has not taken effect, and never will. A timeout does not show that."""
        self._end(("fail", "null", ""))

    def over(self) -> None:
        """The call has no result, but it has taken effect by now or never will."""
        self._end(("over", "null", ""))

    def __enter__(self) -> "Call":
        target = self._object
        ticket = target._tickets.draw_or_reuse() if target._tickets else None
        sink = target._sink
        while not self._begin(sink, ticket):
            sink = target._open(sink, target._join_timeout)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._ending is None:
            self._end(NO_RESULT)

    async def __aenter__(self) -> "Call":
        target = self._object
        self._is_deferred = target._tickets is not None
        ticket = await asyncio.to_thread(target._tickets.draw_or_reuse) if target._tickets else None
        sink = target._sink
        while not self._begin(sink, ticket):
            sink = await asyncio.to_thread(target._open, sink, target._join_timeout)
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.__exit__()
        tickets = self._object._tickets
        if tickets and self._running and self._ending:
            time = None
            try:
                if self._ending[0] in ("ok", "over"):
                    time = await asyncio.to_thread(tickets.draw)
            finally:
                self._sink.end(self._running, self._ending, time)

    def _begin(self, sink: Sink | None, ticket: int | None) -> bool:
        """Says False if there is no sink, or it is closed."""
        if self._running is not None:
            raise RuntimeError("a call can be entered only once")
        if sink is not None:
            time = perf_counter_ns() if ticket is None else ticket
            self._sink, self._running = sink, sink.begin(self._operation, self._input, self._context, time)
        return self._running is not None

    def _end(self, ending: Ending) -> None:
        if self._running is None:
            raise RuntimeError("a call has to be entered with `with` before it is made")
        if self._ending is not None:
            return
        self._ending = ending
        if self._is_deferred:
            return
        tickets, time = self._object._tickets, None
        try:
            if ending[0] in ("ok", "over"):
                time = tickets.draw() if tickets else perf_counter_ns()
        finally:
            self._sink.end(self._running, ending, time)
