"""A history file, as `linmon check` reads it.

An invocation is appended before its call begins and a completion after the call has ended, each with one
`write`. So the order of the lines is sound without any clock, also if several processes append to the file,
and also if one of them is killed.
"""

import itertools
import os
import secrets
import threading
from contextlib import suppress
from pathlib import Path

from ._log import Warnings
from ._sink import UNRECORDABLE, Ending, Running
from ._tickets import LAST_TIME, Tickets
from ._values import encode


def create(path: Path, append: bool) -> None:
    if _incomplete(path).exists():
        raise FileExistsError(f"{_incomplete(path)} is a history that has lost events")
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.touch(mode=0o600, exist_ok=append)


def _incomplete(path: Path) -> Path:
    return path.with_name(f"{path.name}.incomplete")


class HistoryFile:
    def __init__(self, path: Path, host: str, tickets: Tickets | None, warnings: Warnings) -> None:
        self._path, self._tickets, self._warnings = path, tickets, warnings
        self._prefix = encode(f"{host}/{secrets.token_hex(4)}/").removesuffix('"')
        self._lock = threading.RLock()
        self._processes = itertools.count()
        self._idle_processes: list[int] = []
        self._is_closed = False
        self._is_whole = True
        self._descriptor: int | None = None
        try:
            self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0))
        except OSError as error:
            self._give_up(error)

    def begin(self, operation: str, input: str, context: str, time: int) -> Running | None:
        with self._lock:
            if self._is_closed:
                return None
            process = self._idle_processes.pop() if self._idle_processes else next(self._processes)
            head = f'{{"process":{self._prefix}{process}",{operation}'
            self._write(f'{head},"type":"invoke","value":{input}{context}', time)
            return Running(0, process, time, head)

    def end(self, call: Running, ending: Ending, time: int | None) -> None:
        kind, result, members = ending
        head = call.head
        if result is None:
            head, result = f'{{"process":{self._prefix}{call.process}",{UNRECORDABLE}', "null"
        value = f',"value":{result}' if kind == "ok" else ""
        with self._lock:
            self._write(f'{head},"type":"{kind}"{value}{members}', LAST_TIME if time is None else time)
            # In the order of the tickets, the next call of this process could come before this return.
            if kind != "info" and not self._tickets:
                self._idle_processes.append(call.process)

    def join(self, timeout: float | None) -> bool:
        return self._is_whole

    def close(self, timeout: float | None = None) -> None:
        with self._lock:
            self._is_closed = True
            self._release()

    def wait_closed(self) -> bool:
        return self._is_whole

    def disown(self) -> None:
        self._lock = threading.RLock()
        self.close()

    def _write(self, event: str, time: int) -> None:
        if self._descriptor is None:
            return
        line = (f'{event},"time":{time}}}\n' if self._tickets else f"{event}}}\n").encode()
        try:
            if self._tickets and self._tickets.setbacks:
                raise OSError("the counter of the tickets has gone back")
            if os.write(self._descriptor, line) < len(line):
                raise OSError("only a part of a line was written")
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        """Renames the file, so that nobody takes it for the whole history."""
        self._is_whole = False
        self._release()
        with suppress(OSError):
            self._path.rename(_incomplete(self._path))
        self._warnings.warn("the history file is incomplete, and recording has stopped: %s", error)

    def _release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            try:
                os.close(descriptor)
            except OSError as error:
                self._give_up(error)
