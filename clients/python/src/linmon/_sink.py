"""What an object hands its calls to: the service, or a file."""

from dataclasses import dataclass
from typing import Literal, Protocol

# The operation of a call whose values cannot be encoded. No model has it, so the history cannot pass.
UNRECORDABLE = '"f":"(unrecordable)"'

Kind = Literal["ok", "fail", "over", "info"]

# How a call has ended: the kind, the result as JSON or None if it has no such form, and further JSON members.
Ending = tuple[Kind, str | None, str]

NO_RESULT: Ending = ("info", "null", "")


@dataclass(slots=True)
class Running:
    """A call that has begun."""

    id: int
    process: int
    time: int
    # The start of the JSON object with which the sink records the end of the call.
    head: str


class Sink(Protocol):
    def begin(self, operation: str, input: str, context: str, time: int) -> Running | None:
        """Gives None if the sink is closed. `operation` and `context` are JSON members, `input` is JSON."""

    def end(self, call: Running, ending: Ending, time: int | None) -> None:
        """`time` is None if no ticket could be drawn, or none is needed."""

    def join(self, timeout: float | None) -> bool:
        """Waits until calls can be recorded without a gap, and says whether they can."""

    def close(self, timeout: float | None = None) -> None:
        """Takes no more calls, and begins to flush, for at most `timeout` seconds. Does not wait."""

    def wait_closed(self) -> bool:
        """Waits for the flush that `close` began, and says whether it was finished."""

    def disown(self) -> None:
        """In the child of a fork, lets go of what is the parent's. Nothing is sent or written after it."""
