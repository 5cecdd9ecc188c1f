"""The calls of one object that wait to be reported, and the batches that a report is sent in."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter

from ._sink import NO_RESULT, UNRECORDABLE, Ending, Running

BATCH_SIZE = 256 << 10
# The service hangs up on a body that is far too large, and a batch without an answer is sent again for ever.
LONGEST_VALUE = 1 << 20

# The time of a call, and its record as a line of JSON.
Record = tuple[int, str]


@dataclass
class Report:
    """Every call that began before `through` is in this report or an earlier one, or counts as dropped."""

    through: int
    running: list[Record]
    ended: list[Record]
    dropped: int
    pending: int

    def batches(self) -> Iterator[tuple[bytes, int, int]]:
        """Gives each batch's body, its `through`, and how many records are left for later batches."""
        # The service may judge a batch before it has the next, so a batch vouches only for earlier calls.
        records = sorted(self.running, key=itemgetter(0)) + sorted(self.ended, key=itemgetter(0))
        first_ended = records[len(self.running)][0] if self.ended else self.through
        lines: list[str] = []
        size = 0
        for position, (time, line) in enumerate(records):
            if lines and size + len(line) > BATCH_SIZE:
                through = min(self.through, time, first_ended if position < len(self.running) else time)
                yield "".join(lines).encode(), through, len(records) - position
                lines, size = [], 0
            lines.append(line)
            size += len(line)
        yield "".join(lines).encode(), self.through, 0


class Buffer:
    """Each call is running, ended or dropped, and moves on under one lock, which is never held for I/O."""

    def __init__(self, capacity: int) -> None:
        # A signal handler or a finalizer may record a call while its own thread holds the lock.
        self._lock = threading.RLock()
        self._capacity = capacity
        self._is_closed = False
        self._calls = 0
        self._processes = 0
        self._idle_processes: list[int] = []
        self._running: dict[int, Running] = {}
        # Calls that have ended, and count as running until there is a ticket for their return.
        self._untimed: list[tuple[Running, Ending]] = []
        self._ended: list[Record] = []
        self._size = 0
        self._dropped = 0
        self._pending = 0

    def begin(self, operation: str, input: str, context: str, time: int) -> Running | None:
        if len(operation) + len(input) + len(context) > LONGEST_VALUE:
            operation, input, context = UNRECORDABLE, "null", ""
        with self._lock:
            if self._is_closed:
                return None
            id, self._calls = self._calls, self._calls + 1
            if self._idle_processes:
                process = self._idle_processes.pop()
            else:
                process, self._processes = self._processes, self._processes + 1
            head = f'{{"id":{id},"process":{process},{operation},"input":{input}{context},"call":{time}'
            self._running[id] = call = Running(id, process, time, head)
            return call

    def end(self, call: Running, ending: Ending, time: int | None) -> None:
        kind, result, members = ending
        with self._lock:
            if call.id not in self._running:
                return
            room = self._capacity - self._size
            if kind == "info":
                # Without this record the service could never resume, so it may go past the capacity.
                room += self._capacity // 4
                self._pending += 1
                line = f'{call.head},"type":"info"}}\n'
            elif kind == "fail":
                line = f'{call.head},"type":"fail"}}\n'
            elif kind == "over":
                line = f'{call.head},"type":"over","return":{time}}}\n'
            else:
                line = f'{call.head},"output":{result}{members},"return":{time}}}\n'

            if result is None or len(result) > LONGEST_VALUE or len(line) > room:
                del self._running[call.id]
                self._dropped += 1
            elif time is None and kind in ("ok", "over"):
                self._size += _weight(call, ending)
                self._untimed.append((call, ending))
                return
            else:
                self._size += len(line)
                del self._running[call.id]
                self._ended.append((call.time, line))
            if kind != "info":
                self._idle_processes.append(call.process)

    def is_unused(self) -> bool:
        with self._lock:
            return self._calls == 0

    def count_untimed(self) -> int:
        with self._lock:
            return len(self._untimed)

    def take(self, through: int, untimed: int) -> Report:
        """The first `untimed` calls without a return had ended before `through` was asked for."""
        with self._lock:
            for call, ending in self._untimed[:untimed]:
                self._size -= _weight(call, ending)
                self.end(call, ending, through)
            del self._untimed[:untimed]
            self._size = sum(_weight(call, ending) for call, ending in self._untimed)
            ended, self._ended = self._ended, []
            dropped, self._dropped = self._dropped, 0
            running, pending = list(self._running.values()), self._pending
        listed = [(call.time, f'{call.head},"type":"invoke"}}\n') for call in running]
        return Report(through, listed, ended, dropped, pending)

    def count_dropped(self, count: int) -> None:
        with self._lock:
            self._dropped += count

    def close(self) -> None:
        """Takes no more calls. A call that is still running stays without a result."""
        with self._lock:
            self._is_closed = True
            untimed = {call.id for call, _ in self._untimed}
            for call in list(self._running.values()):
                if call.id not in untimed:
                    self.end(call, NO_RESULT, None)

    def disown(self) -> None:
        self._lock = threading.RLock()
        self._is_closed = True
        self._running, self._untimed, self._ended = {}, [], []


def _weight(call: Running, ending: Ending) -> int:
    return len(call.head) + len(ending[1] or "")
