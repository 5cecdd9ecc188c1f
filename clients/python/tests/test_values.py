import enum
import json
import random

import pytest

from linmon._values import encode


class Level(enum.IntEnum):
    HIGH = 2


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ((True, None, 1.5, Level.HIGH, 2**64 - 1), "[true,null,1.5,2,18446744073709551615]"),
        (["é\n", "é\n".encode()], '["é\\n","é\\n"]'),
        (b"\xff\x00", '{"#bytes":"ff00"}'),
        ({3, 1, 2}, "[1,2,3]"),
        ({b"a": b"b", 1: []}, '{"a":"b","1":[]}'),
    ],
)
def test_values_have_one_text(value, text):
    assert encode(value) == text


def test_values_without_an_exact_form_are_refused():
    cycle = []
    cycle.append(cycle)
    for value in [float("inf"), 2**64, -(2**63) - 1, "\ud800", {1: 1, "1": 2}, cycle, [object()]]:
        with pytest.raises((TypeError, ValueError)):
            encode(value)


def test_random_values_are_read_back_by_json():
    source = random.Random(1)

    def text():
        return "".join(source.choices('a"\\\n\x00\x7fé\u2028😀', k=source.randrange(4)))

    def value(depth):
        if depth and source.random() < 0.6:
            items = [value(depth - 1) for _ in range(source.randrange(4))]
            return source.choice([items, {text(): item for item in items}])
        return source.choice([None, False, source.getrandbits(64), source.expovariate(1e-30), text()])

    for _ in range(1000):
        original = value(3)
        assert json.loads(encode(original)) == original
