"""`linmon check`, on fresh histories of a real etcd whose nodes are paused in turn."""

import json

import pytest

from etcd import Recording, start_cluster
from support import binary, run

ATTEMPTS = 4


def has_stale_read(events):
    """Whether a read gave a value although, before it began, a write had followed the write of that value."""
    calls, returns = {}, {}
    # Of the writes that have returned, the latest call. A value that was written before that call is gone.
    replaced_before = -1
    for time, event in enumerate(events):
        if event["type"] == "invoke":
            calls[event["process"]] = (time, replaced_before)
        elif event["type"] == "ok":
            call, replaced_at_call = calls[event["process"]]
            if event["f"] == "write":
                returns[event["value"]] = time
                replaced_before = max(replaced_before, call)
            elif event["f"] == "read" and returns.get(event["value"], time) < replaced_at_call:
                return True
    return False


def save(servers, events):
    path = servers.folder / "history.jsonl"
    path.write_text("".join(f"{json.dumps(event)}\n" for event in events))
    return path


def check(history, status):
    flags = ["--model", "cas-register", "--json", "--witness-dir", history.parent / "witnesses"]
    return json.loads(run(binary(), "check", history, *flags, status=status).splitlines()[-1])


@pytest.fixture
def nodes(servers):
    return start_cluster(servers)


def test_linearizable_reads_pass(servers, nodes):
    found = check(save(servers, Recording("key", serializable=False).run(nodes)), status=0)
    assert (found["verdict"], found["unchecked"]) == ("linearizable", 0)
    assert found["operations"] > 150 and found["pending"] > 0


def test_serializable_reads_are_caught(servers, nodes):
    recordings = (Recording(f"key-{attempt}", serializable=True).run(nodes) for attempt in range(ATTEMPTS))
    events = next(filter(has_stale_read, recordings), None)
    assert events, f"etcd gave no stale read in {ATTEMPTS} recordings"

    found = check(save(servers, events), status=1)
    assert found["verdict"] == "violation"
    assert run(binary(), "verify", found["witness"]).startswith("confirmed")
