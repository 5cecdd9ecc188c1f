import asyncio
import itertools
import multiprocessing
import os
import random
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from fake_service import HANG_UP, PATIENCE, until
from linmon import Recorder, RefusedError, _buffer


def recorder_of(service, **options):
    return Recorder(service.url, **{"join_timeout": PATIENCE, "close_timeout": PATIENCE} | options)


def write(cell, value):
    with cell.call("write", value) as call:
        call.ok()


def inputs(records):
    return [record["input"] for record in records]


def test_a_host_registers_joins_reports_and_leaves(service):
    with recorder_of(service, token="secret\n", host="a/b c") as recorder:
        cell = recorder.object("x/y", model="map", start="unknown")
        assert [(batch["batch"], batch.records) for batch in service.batches[:1]] == [(0, [])]
        before = time.perf_counter_ns()
        with cell.call("get", key="k", context={"trace": "t1"}) as call:
            during = time.perf_counter_ns()
            call.ok(b"v", hint=7)

    registration = {"model": "map", "order": "hosts", "times": "clock", "start": "unknown"}
    assert service.registrations == [("/v1/objects/x%2Fy", "Bearer secret", registration)]
    [record] = service.ended("a/b c")
    assert before <= record.pop("call") <= during <= record.pop("return") <= service.batches[-1]["through"]
    said = {"f": "get", "key": "k", "input": None, "output": "v", "hint": 7, "context": {"trace": "t1"}}
    assert record == {"id": 0, "process": 0} | said
    assert [batch["batch"] for batch in service.batches] == list(range(len(service.batches)))
    assert [batch for batch in service.batches if "leave" in batch.query] == service.batches[-1:]
    for number, (earlier, later) in enumerate(itertools.pairwise(service.batches), 1):
        assert later.query["stamp"] == f"s{number}"
        assert earlier["sent"] <= later["heard"] <= later["sent"]


def test_only_the_first_ending_counts_and_a_call_without_one_is_pending(service):
    with recorder_of(service) as recorder:
        cell = recorder.object("cell", model="register")
        with cell.call("write", "fail") as call:
            call.fail()
            call.ok()
        with cell.call("write", "over") as call:
            call.over()
        with cell.call("write", "no result"):
            pass
        with pytest.raises(KeyError), cell.call("write", "exception"):
            raise KeyError
        with cell.call("write", "closed") as call:
            recorder.close()
            call.ok()

    kinds = {record["input"]: (record["type"], "return" in record) for record in service.ended()}
    pending = dict.fromkeys(["no result", "exception", "closed"], ("info", False))
    assert kinds == {"fail": ("fail", False), "over": ("over", True)} | pending
    assert len(service.ended()) == 5
    assert service.batches[-1]["pending"] == 3


def test_a_running_call_is_listed_in_every_report(service):
    with recorder_of(service) as recorder, recorder.object("cell", model="register").call("write", 1) as call:
        until(lambda: len(service.records()) >= 3)
        call.ok()
    assert [record.get("type") for record in service.records()][-4:] == ["invoke"] * 3 + [None]


def broken_promises(batches):
    """The calls that a batch vouched for and did not have. A call's result is when it really began."""
    began = {record["id"]: record["output"] for it in batches for record in it.records if "output" in record}
    broken, ended, listed = set(), set(), set()
    for batch in batches:
        for record in batch.records:
            assert record["id"] not in ended
            (listed if record.get("type") == "invoke" else ended).add(record["id"])
        broken |= {id for id, at in began.items() if at < batch["through"]} - ended - listed
        if "more" not in batch.query:
            listed = set()
    return broken


@pytest.mark.parametrize("has_tickets", [False, True])
def test_each_batch_has_every_call_that_began_before_its_time(service, monkeypatch, has_tickets):
    monkeypatch.setattr(_buffer, "BATCH_SIZE", 2000)
    now = itertools.count().__next__ if has_tickets else time.perf_counter_ns

    def client(seed):
        pauses = random.Random(seed)
        for _ in range(100):
            with cell.call("read") as call:
                began = now()
                time.sleep(pauses.choice([0] * 8 + [0.001, 0.02]))
                call.ok(began)

    with recorder_of(service, tickets=now if has_tickets else None) as recorder:
        cell = recorder.object("cell", model="register")
        with cell.call("read") as longest, ThreadPoolExecutor(8) as pool:
            began = now()
            list(pool.map(client, range(8)))
            count = len(service.batches)
            until(lambda: sum("more" not in batch.query for batch in service.batches[count:]) >= 2)
            longest.ok(began)

    assert len(service.ended()) == 801
    assert not broken_promises(service.batches)
    # A client that did not list its running calls would be found out.
    for batch in service.batches:
        batch.records = [record for record in batch.records if record.get("type") != "invoke"]
    assert broken_promises(service.batches)


def test_a_batch_of_a_split_report_vouches_only_for_what_is_sent(monkeypatch):
    monkeypatch.setattr(_buffer, "BATCH_SIZE", 2)
    running, ended = [(9, "a"), (1, "b"), (7, "c")], [(8, "d"), (12, "e"), (3, "f"), (11, "g")]
    batches = list(_buffer.Report(10, running, ended, 0, 0).batches())
    assert batches == [(b"bc", 3, 5), (b"af", 8, 3), (b"dg", 10, 1), (b"e", 10, 0)]


def test_calls_go_on_while_the_service_hangs_and_nothing_is_lost(service):
    with recorder_of(service) as recorder:
        cell = recorder.object("cell", model="register")
        service.pause()
        for value in range(10_000):
            write(cell, value)
        assert not service.ended()
        service.is_awake.set()
    assert inputs(service.ended()) == list(range(10_000))
    assert any("more" in batch.query for batch in service.batches)
    assert service.total("dropped") == 0


def test_a_full_buffer_counts_what_it_drops_and_keeps_room_for_pending_calls(service, caplog):
    with recorder_of(service, buffer_size=2000) as recorder:
        cell = recorder.object("cell", model="register")
        service.pause()
        for value in range(1000):
            write(cell, value)
        for _ in range(100):
            with cell.call("write", "pending"):
                pass
        service.is_awake.set()
    assert 1000 < service.total("dropped") == 1100 - len(service.ended())
    assert "pending" in inputs(service.ended())
    assert service.batches[-1]["pending"] == 100
    assert "dropped" in caplog.text


@pytest.mark.parametrize("status", [HANG_UP, 401, 404, 408, 429, 503])
def test_a_batch_is_sent_again_unchanged(service, status):
    statuses = iter([status])
    service.decide = lambda batch: next(statuses, 200) if batch.records else 200
    with recorder_of(service) as recorder:
        write(recorder.object("cell", model="register"), 1)
    first, second = [batch for batch in service.attempts if batch.records][:2]
    assert (first.status, first.records) == (status, second.records)
    assert (first["batch"], first["through"]) == (second["batch"], second["through"])
    assert first["sent"] < second["sent"]
    assert len(service.registrations) == (2 if status == 404 else 1)


@pytest.mark.parametrize("status", [400, 413])
def test_the_rest_of_a_refused_report_counts_as_dropped(service, status):
    service.decide = lambda batch: status if 3000 in inputs(batch.records) else 200
    with recorder_of(service) as recorder:
        cell = recorder.object("cell", model="register")
        service.pause()
        for value in range(10_000):
            write(cell, value)
        service.is_awake.set()
    assert 7000 <= service.total("dropped") == 10_000 - len(service.ended()) < 10_000
    assert [batch["batch"] for batch in service.attempts] == list(range(len(service.attempts)))


def test_without_a_service_calls_work_and_closing_gives_up(caplog):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        recorder = Recorder(f"http://127.0.0.1:{deaf.getsockname()[1]}", join_timeout=0.01)
        cell = recorder.object("cell", model="register")
        write(cell, 1)
        assert not cell.join(0)
        assert not recorder.close(0.01)
        with pytest.raises(OSError, match="not joined"):
            cell.report()
    assert "without having joined" in caplog.text


def test_closing_does_not_wait_for_a_service_that_hangs(service):
    recorder = recorder_of(service)
    recorder.object("cell", model="register")
    service.pause()
    assert not recorder.close(0.01)


def test_a_refused_registration_is_told_by_join_and_tried_again(service):
    service.registration_status = 400
    with recorder_of(service) as recorder:
        cell = recorder.object("cell", model="regster")
        write(cell, 1)
        with pytest.raises(RefusedError, match=r"400.*no such model"):
            cell.join()
        service.registration_status = 200
    assert inputs(service.ended()) == [1]


def test_a_host_that_was_never_let_in_and_made_no_call_has_nothing_to_flush(service):
    service.registration_status = 401
    recorder = recorder_of(service)
    recorder.object("cell", model="register")
    assert recorder.close()


@pytest.mark.parametrize("bad", [object(), "x" * (1 << 20)], ids=["no JSON", "too long"])
def test_a_value_that_cannot_be_sent_never_passes_and_never_raises(service, bad):
    with recorder_of(service) as recorder:
        cell = recorder.object("cell", model="register")
        write(cell, bad)
        with cell.call("read") as call:
            call.ok(bad)
        with cell.call("read", context={"bad": object()}) as call:
            call.ok(1)
    assert [record["f"] for record in service.ended()] == ["(unrecordable)", "read"]
    assert service.total("dropped") == 1


def test_a_value_is_recorded_as_it_was_at_the_time(service):
    with recorder_of(service) as recorder, recorder.object("x", model="register").call("write", it := [1]):
        it.append(2)
    assert inputs(service.ended()) == [[1]]


class Counter:
    def __init__(self):
        self.count, self.is_down, self.lock = 0, False, threading.Lock()

    def __call__(self):
        with self.lock:
            if self.is_down:
                raise TimeoutError
            self.count += 1
            return self.count


def test_a_ticket_that_cannot_be_drawn_only_widens_the_call(service):
    counter = Counter()
    with recorder_of(service, tickets=counter) as recorder:
        cell = recorder.object("cell", model="register")
        with counter.lock:
            counter.is_down, last = True, counter.count
        with cell.call("read") as call:
            call.ok(5)
        counter.count, counter.is_down = 1000, False
    [record] = service.ended()
    assert record["call"] <= last and record["return"] > 1000 and record["output"] == 5
    assert service.registrations[0][2]["times"] == "tickets"
    assert not any("sent" in batch.query for batch in service.batches)


def test_a_host_joins_although_it_cannot_draw_a_ticket(service):
    counter = Counter()
    counter.is_down = True
    with recorder_of(service, tickets=counter) as recorder:
        recorder.object("cell", model="register")
        assert [batch["through"] for batch in service.batches] == [0]
        counter.is_down = False


def test_a_counter_that_goes_back_is_a_gap(service, caplog):
    counter = Counter()
    counter.count = 10**6
    recorder = recorder_of(service, tickets=counter)
    cell = recorder.object("cell", model="register")
    with counter.lock:
        counter.count = 0
    write(cell, 1)
    with counter.lock:
        counter.count = 2 * 10**6
    assert recorder.close()
    [batch] = [batch for batch in service.batches if any("return" in record for record in batch.records)]
    assert batch.records[0]["call"] > 10**6 and batch.records[0]["return"] > 2 * 10**6
    assert batch["dropped"] == 1 and service.total("dropped") >= 2
    assert "does not follow" in caplog.text


@pytest.mark.parametrize("has_tickets", [False, True])
def test_tasks_overlap_and_a_cancelled_one_is_pending(service, has_tickets):
    counter = Counter()

    def ticket():
        assert threading.current_thread() is not threading.main_thread(), "it would block the event loop"
        return counter()

    async def main():
        async def client(value):
            async with cell.call("write", value) as call:
                await begun.put(value)
                await release.wait()
                call.ok()

        async with recorder_of(service, tickets=ticket if has_tickets else None) as recorder:
            cell = await asyncio.to_thread(recorder.object, "cell", model="register")
            begun, release = asyncio.Queue(), asyncio.Event()
            tasks = [asyncio.create_task(client(value)) for value in range(20)]
            for _ in tasks:
                await begun.get()
            tasks[0].cancel()
            release.set()
            await asyncio.wait(tasks)

    asyncio.run(main())
    ended = service.ended()
    assert {record["input"] for record in ended if record.get("type") == "info"} == {0}
    assert len({record["process"] for record in ended}) == len({record["call"] for record in ended}) == 20
    returns = {record["return"] for record in ended if record["input"]}
    assert max(record["call"] for record in ended) < min(returns)
    assert not has_tickets or len(returns) == 19


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_child_of_a_fork_is_a_host_of_its_own(service):
    def hold_locks():
        with cell._lock, cell._sink._buffer._lock, recorder._lock:
            is_held.set()
            has_forked.wait()

    def in_child():
        inherited.ok()
        write(recorder.object("cell", model="register"), "child")

    with recorder_of(service, host="parent") as recorder:
        cell = recorder.object("cell", model="register")
        write(cell, "before")
        with cell.call("write", "during") as inherited:
            is_held, has_forked = threading.Event(), threading.Event()
            threading.Thread(target=hold_locks).start()
            is_held.wait()
            child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
            child.start()
            has_forked.set()
            child.join(PATIENCE)
            inherited.ok()

    assert child.exitcode == 0
    assert inputs(service.ended("parent")) == ["before", "during"]
    assert inputs(service.ended(f"parent-{child.pid}")) == ["child"]
    assert len({batch.query["run"] for batch in service.batches if "leave" in batch.query}) == 2


def test_a_recorder_is_closed_at_exit(service):
    program = f"""if True:
        import linmon
        cell = linmon.Recorder({service.url!r}, close_timeout={PATIENCE}).object("cell", model="register")
        with cell.call("write", 1) as call:
            call.ok()"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", program], check=True, env=environment)
    assert inputs(service.ended()) == [1]
    assert "leave" in service.batches[-1].query


def test_a_call_after_closing_joins_again(service):
    with recorder_of(service) as recorder:
        cell = recorder.object("cell", model="register")
        assert recorder.close()
        write(cell, 1)
    assert inputs(service.ended()) == [1]
    assert len({batch.query["run"] for batch in service.batches if "leave" in batch.query}) == 2


def test_misuse_is_an_error(service):
    for url in ["localhost:9464", "ftp://127.0.0.1", "http://me:pw@127.0.0.1", "http://127.0.0.1:x", None]:
        with pytest.raises(ValueError):
            Recorder(url)
    for options in [{"token": "a\nb"}, {"host": ""}, {"buffer_size": 0}, {"folder": "."}]:
        with pytest.raises(ValueError):
            Recorder(service.url, **options)
    with recorder_of(service) as recorder:
        cell = recorder.object("cell", model="register")
        assert recorder.object("cell", model="register") is cell
        with pytest.raises(ValueError, match="another registration"):
            recorder.object("cell", model="map")
        with pytest.raises(RuntimeError, match="entered"):
            cell.call("read").ok(1)
