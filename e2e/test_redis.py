"""The Python client, through its example, with three processes on a real Redis."""

import json
import re
import stat
import subprocess

import pytest

from support import PATIENCE, TOKEN, Example, binary, example, run, until

both_times = pytest.mark.parametrize("times", [[], ["--tickets"]], ids=["clock", "tickets"])


class Redis:
    def __init__(self, servers, *options):
        self.address = servers.address()
        self.port = self.address.split(":")[1]
        folder = servers.folder / f"redis-{self.port}"
        folder.mkdir()
        servers.serve(
            lambda: self.call("PING") == "PONG",
            *["redis-server", "--bind", "127.0.0.1", "--port", self.port, "--dir", folder, "--save", ""],
            *["--repl-diskless-sync-delay", 0, "--loglevel", "warning", *options],
        )

    def call(self, *words):
        command = ["redis-cli", "-h", "127.0.0.1", "-p", self.port, *words]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stdout.strip()

    def commands(self):
        return int(re.search(r"total_commands_processed:(\d+)", self.call("INFO", "stats"))[1])

    def wait_for_commands(self, count):
        wanted = self.commands() + count
        until("commands", lambda: self.commands() >= wanted)


@pytest.fixture
def primary(servers):
    return Redis(servers)


@pytest.fixture
def cut_off_replica(servers, primary):
    replica = Redis(servers, "--replicaof", "127.0.0.1", primary.port)
    primary.call("SET", "replicated", "yes")
    until("replication", lambda: replica.call("GET", "replicated") == "yes")
    assert primary.call("ACL", "SETUSER", "default", "-psync", "-sync") == "OK"
    assert primary.call("CLIENT", "KILL", "TYPE", "replica") == "1"
    until("the link to break", lambda: "master_link_status:down" in replica.call("INFO", "replication"))
    return replica


def client(linmon, primary, *flags, grace=0):
    addresses = ["--linmon", linmon.url, "--primary", primary.address]
    return [*example("redis_client.py"), *addresses, "--grace", grace, *flags]


def last_line(*command, status):
    return run(*command, status=status, env={"LINMON_TOKEN": TOKEN}).splitlines()[-1]


def report(*command, status):
    return json.loads(last_line(*command, status=status))


@both_times
def test_the_primary_alone_passes(linmon, primary, times):
    found = report(*client(linmon, primary, "--operations", 500, *times), status=0)
    assert (found["verdict"], found["coverage"]) == ("linearizable", 1)
    assert (found["operations"], found["pending"], found["gaps"]) == (1500, 0, 0)
    assert primary.call("DBSIZE") == "0"


@both_times
def test_a_replica_that_is_cut_off_gives_a_stale_read(linmon, primary, cut_off_replica, times):
    flags = ["--replica", cut_off_replica.address, "--operations", 200, "--pause", 0.002, *times]
    found = report(*client(linmon, primary, *flags), status=1)
    assert found["verdict"] == "violation"

    dumps = until("a dump", lambda: list(linmon.witnesses.glob("*.json")))
    assert stat.S_IMODE(linmon.witnesses.stat().st_mode) == 0o700
    for dump in dumps:
        assert stat.S_IMODE(dump.stat().st_mode) == 0o600
        run(binary(), "verify", dump)
        # The replica still has the state from before the run, in which the key is not set.
        witness = json.loads(dump.read_text())
        culprit = witness["operations"][witness["culprit"]]
        assert (culprit["f"], culprit["output"]) == ("get", None)
        assert culprit["origin"]["fields"]["context"] == {"server": cut_off_replica.address}
        assert witness["allowed"] and None not in witness["allowed"]


def test_errors_from_redis_leave_operations_pending(linmon, primary):
    assert primary.call("ACL", "SETUSER", "default", "-get") == "OK"
    found = report(*client(linmon, primary, "--operations", 20), status=0)
    assert found["verdict"] == "linearizable" and found["pending"] > 0


def test_calls_go_on_while_the_service_is_paused_or_killed(linmon, primary):
    running = Example(linmon, *client(linmon, primary, "--operations", 10**9, "--pause", 0.002, grace=3))
    running.pause_and_kill_the_service(lambda: primary.wait_for_commands(1000))


@both_times
def test_the_processes_write_one_history_file(servers, primary, cut_off_replica, times):
    def check(*flags, status):
        flags = ["--folder", servers.folder, "--operations", 100, *times, *flags]
        history = last_line(*example("redis_client.py"), "--primary", primary.address, *flags, status=0)
        flags = ["--model", "map", "--json", *(["--merge"] if times else [])]
        return report(binary(), "check", history, *flags, status=status)

    found = check(status=0)
    assert (found["verdict"], found["operations"], found.get("warnings")) == ("linearizable", 300, None)
    assert check("--replica", cut_off_replica.address, status=1)["verdict"] == "violation"


def test_without_the_token_the_client_says_so(linmon, primary):
    assert "401" in run(*client(linmon, primary), status=2)
