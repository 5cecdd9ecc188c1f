"""Records calls to a shared store, for linmon to check that they are linearizable.

    with Recorder("http://127.0.0.1:9464") as recorder:
        cell = recorder.object("cell", model="register")
        with cell.call("write", 3) as call:
            store.set("cell", 3)
            call.ok(None)

A call is put in a buffer, and a background thread posts it to `linmon serve`. Trouble with the service is
logged to the logger `linmon`, and never raised from a call.
"""

from ._http import RefusedError
from ._object import Call, Object
from ._recorder import Recorder

__all__ = ["Call", "Object", "Recorder", "RefusedError"]
