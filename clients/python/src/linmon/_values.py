"""Values as JSON text. A value is encoded when it is recorded, so changing it afterwards does no harm."""

import math
from collections.abc import Mapping, Set
from json.encoder import encode_basestring

# The service takes 100 levels, and a record adds some.
DEEPEST = 90
LOWEST, HIGHEST = -(2**63), 2**64 - 1


def encode(value: object, depth: int = 0) -> str:
    """Raises TypeError or ValueError for a value that has no exact form in JSON."""
    if value is None:
        return "null"
    if isinstance(value, str):
        if not value.isascii():
            value.encode()  # Refuses half of a surrogate pair.
        return encode_basestring(value)
    if isinstance(value, (bytes, bytearray)):
        # Many stores take a string and give back bytes, and the two have to be equal.
        try:
            return encode_basestring(value.decode())
        except UnicodeDecodeError:
            return f'{{"#bytes":"{value.hex()}"}}'
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        if not LOWEST <= value <= HIGHEST:
            raise ValueError("an integer has more than 64 bits")
        return int.__repr__(value)
    if isinstance(value, float):
        if not math.isfinite(value):
            raise ValueError("a number is not finite")
        return float.__repr__(value)
    return _encode_collection(value, depth + 1)


def _encode_collection(value: object, depth: int) -> str:
    if depth > DEEPEST:
        raise ValueError(f"a value is nested more than {DEEPEST} levels deep")
    if isinstance(value, (list, tuple)):
        return f"[{','.join([encode(item, depth) for item in value])}]"
    if isinstance(value, Set):
        return f"[{','.join(sorted([encode(item, depth) for item in value]))}]"
    if isinstance(value, Mapping):
        members = {_encode_name(name, depth): encode(item, depth) for name, item in value.items()}
        if len(members) < len(value):
            raise ValueError("two keys of a mapping have the same text")
        return f"{{{','.join([f'{name}:{item}' for name, item in members.items()])}}}"
    raise TypeError(f"a value has the type {type(value).__name__}")


def _encode_name(name: object, depth: int) -> str:
    text = encode(name, depth)
    return text if text.startswith('"') else encode_basestring(text)
