import json
import os
import stat

import pytest

from linmon import Recorder


def events(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_an_invocation_is_in_the_file_before_the_call_is_made(tmp_path):
    path = tmp_path / "new" / "..%2Fcell.jsonl"
    with Recorder(folder=path.parent) as recorder:
        cell = recorder.object("../cell", model="map")
        with cell.call("put", 3, key="k", context={"trace": 1}):
            assert len(events(path)) == 1
            with cell.call("get", key="k") as call:
                call.ok(3, hint=4)

    found = events(path)
    processes = [event.pop("process") for event in found]
    assert processes[0] == processes[3] != processes[1] == processes[2]
    assert found == [
        {"type": "invoke", "f": "put", "key": "k", "value": 3, "context": {"trace": 1}},
        {"type": "invoke", "f": "get", "key": "k", "value": None},
        {"type": "ok", "f": "get", "key": "k", "value": 3, "hint": 4},
        {"type": "info", "f": "put", "key": "k"},
    ]
    assert os.name != "posix" or stat.S_IMODE(path.stat().st_mode) == 0o600


def test_tickets_are_the_times_and_a_missing_one_widens_the_call(tmp_path):
    with Recorder(folder=tmp_path, tickets=iter([5, 8]).__next__) as recorder:
        cell = recorder.object("cell", model="register")
        for _ in range(2):
            with cell.call("read") as call:
                call.ok()
    assert [event["time"] for event in events(tmp_path / "cell.jsonl")] == [5, 8, 8, 2**62]


def test_a_counter_that_goes_back_makes_the_history_incomplete(tmp_path):
    recorder = Recorder(folder=tmp_path, tickets=iter([5, 1]).__next__)
    with recorder.object("cell", model="register").call("read") as call:
        call.ok()
    assert not recorder.close()


def test_an_earlier_history_is_added_to_only_on_request(tmp_path):
    for append in [False, True]:
        with (
            Recorder(folder=tmp_path, host="same", append=append) as recorder,
            recorder.object("cell", model="register").call("read"),
        ):
            pass
    assert len({event["process"] for event in events(tmp_path / "cell.jsonl")}) == 2
    with pytest.raises(FileExistsError):
        Recorder(folder=tmp_path).object("cell", model="register")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device")
def test_a_history_that_cannot_be_written_is_renamed_and_calls_go_on(tmp_path):
    recorder = Recorder(folder=tmp_path, append=True)
    cell = recorder.object("cell", model="register")
    with open("/dev/full", "wb") as full:
        os.dup2(full.fileno(), cell._sink._descriptor)
    with cell.call("read") as call:
        call.ok()
    assert not recorder.close()
    assert os.listdir(tmp_path) == ["cell.jsonl.incomplete"]
    with pytest.raises(FileExistsError):
        Recorder(folder=tmp_path, append=True).object("cell", model="register")
