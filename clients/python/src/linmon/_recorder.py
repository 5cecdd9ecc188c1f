"""The recorder: the settings that a process's objects share, and their closing."""

import asyncio
import itertools
import json
import os
import socket
import ssl
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote

from . import _file, _process
from ._http import Service
from ._log import Warnings
from ._object import Object
from ._sender import Sender, Settings
from ._sink import Sink
from ._tickets import Tickets

LONGEST_NAME = 200

_recorders = itertools.count(1)


class Recorder:
    """Records this process's calls as one host, for the service at `url` or in files in `folder`.

    token: the service's token. The default is the variable LINMON_TOKEN.
    host: the name of this host, which no other running process may have. The default has the machine's name
        and the process id. The child of a fork adds its own process id.
    tickets: increments a linearizable counter that all hosts share, and gives the new count. Its tickets
        then take the place of the clock. It is called from several threads, and needs a timeout of its own.
    buffer_size: the bytes of JSON that may wait for the service, for each object. More calls are a gap.
    join_timeout: the seconds that `object` waits for the service. None is for ever.
    close_timeout: the seconds that closing waits for the service.
    ssl_context: for an `https` URL, in place of the system's certificates.
    append: lets a file in `folder` be there already, as when several processes write one history.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        host: str | None = None,
        tickets: Callable[[], int] | None = None,
        buffer_size: int = 64 << 20,
        join_timeout: float | None = 5,
        close_timeout: float = 5,
        ssl_context: ssl.SSLContext | None = None,
        folder: str | os.PathLike[str] | None = None,
        append: bool = False,
    ) -> None:
        self._destination: Service | Path
        if url is not None and folder is None:
            token = os.environ.get("LINMON_TOKEN") if token is None else token
            self._destination = Service(url, token, ssl_context)
        elif folder is not None and url is None:
            self._destination = Path(folder).absolute()
        else:
            raise ValueError("a recorder needs either the service's URL or a folder")
        if buffer_size <= 0:
            raise ValueError("buffer_size has to be above zero")
        self._pid = os.getpid()
        if host is None:
            number = next(_recorders)
            host = f"{socket.gethostname()}-{self._pid}" + (f".{number}" if number > 1 else "")
        self._host = _checked_name("host", host)
        self._increment, self._buffer_size, self._append = tickets, buffer_size, append
        self._join_timeout, self._close_timeout = join_timeout, close_timeout
        self._lock = threading.Lock()
        self._objects: dict[str, tuple[dict[str, Any], Object]] = {}
        _process.reset_on_fork(self)

    def object(self, name: str, model: str, **registration: Any) -> Object:
        """Registers an object and joins it, waiting up to `join_timeout`. Asking again gives the same one.

        Further arguments are fields of the registration, such as `initial=0`, `start="unknown"` or
        `hosts=["a", "b"]`. Every host has to give the same. A service that is down or refuses is logged,
        and tried again in the background: `Object.join` tells of it.
        """
        times = "tickets" if self._increment else "clock"
        registration |= {"model": model, "order": "hosts", "times": times}
        with self._lock:
            if name not in self._objects:
                self._objects[name] = (registration, self._new(_checked_name("object", name), registration))
            registered, found = self._objects[name]
        if registered != registration:
            raise ValueError(f"the object {name!r} already has another registration")
        found._open(None, self._join_timeout)
        return found

    def close(self, timeout: float | None = None) -> bool:
        """Sends what is left and leaves, within `timeout` or `close_timeout`. Says whether that was done.

        Calls that are still running become pending. A recorder that is not closed is closed at exit.
        """
        with self._lock:
            sinks = [found._sink for _, found in self._objects.values() if found._sink]
        return _process.close(sinks, timeout)

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()

    async def __aenter__(self) -> "Recorder":
        return self

    async def __aexit__(self, *exception: Any) -> None:
        await asyncio.to_thread(self.close)

    def _new(self, name: str, registration: dict[str, Any]) -> Object:
        warnings = Warnings(name)
        tickets = Tickets(self._increment, warnings) if self._increment else None
        if isinstance(self._destination, Path):
            path = self._destination / f"{quote(name, safe='')}.jsonl"
            _file.create(path, self._append)

            def open_file() -> Sink:
                return _file.HistoryFile(path, self._current_host(), tickets, warnings)

            return Object(name, open_file, None, tickets, 0, warnings)

        service, body = self._destination, json.dumps(registration, allow_nan=False).encode()
        settings = Settings(service, name, body, self._buffer_size, self._close_timeout, tickets, warnings)
        return Object(
            name,
            lambda: Sender(settings, self._current_host()),
            service,
            tickets,
            self._join_timeout,
            warnings,
        )

    def _current_host(self) -> str:
        if os.getpid() == self._pid:
            return self._host
        suffix = f"-{os.getpid()}"
        return self._host.encode()[: LONGEST_NAME - len(suffix)].decode(errors="ignore") + suffix

    def _forked(self) -> None:
        self._lock = threading.Lock()


def _checked_name(what: str, name: str) -> str:
    if not (name.isprintable() and 0 < len(name.encode()) <= LONGEST_NAME):
        raise ValueError(f"the {what}'s name has to be 1 to {LONGEST_NAME} bytes of printable text")
    return name
