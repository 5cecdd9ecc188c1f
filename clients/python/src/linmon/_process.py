"""What happens to recording when the process forks or exits."""

import atexit
import os
import sys
from collections.abc import Collection
from typing import Protocol
from weakref import WeakSet

from ._sink import Sink


class LockOwner(Protocol):
    def _forked(self) -> None:
        """Replaces locks in the child of a fork, where the threads that held them are gone."""


_open_sinks: set[Sink] = set()
_lock_owners: WeakSet[LockOwner] = WeakSet()


def reset_on_fork(owner: LockOwner) -> None:
    _lock_owners.add(owner)


def close_at_exit(sink: Sink) -> None:
    # A child of `multiprocessing` ends without running `atexit`, but it does run that module's finalizers.
    if not _open_sinks and (util := sys.modules.get("multiprocessing.util")):
        util.Finalize(None, _close_all, exitpriority=0)
    _open_sinks.add(sink)


def close(sinks: Collection[Sink], timeout: float | None) -> bool:
    """Flushes the sinks side by side, and says whether all of them finished."""
    for sink in sinks:
        sink.close(timeout)
    finished = [sink.wait_closed() for sink in sinks]
    _open_sinks.difference_update(sinks)
    return all(finished)


def _close_all() -> None:
    close(list(_open_sinks), None)


def _forked() -> None:
    while _open_sinks:
        _open_sinks.pop().disown()
    for owner in _lock_owners:
        owner._forked()


atexit.register(_close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forked)
