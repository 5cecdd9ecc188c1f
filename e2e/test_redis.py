"""The example client, with a real Redis."""

import json
import stat
import subprocess

import pytest

from support import PATIENCE, TOKEN, binary, example, run, until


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


@pytest.fixture
def primary(servers):
    return Redis(servers)


def client(linmon, primary, *flags):
    return [*example("redis_client.py"), "--linmon", linmon.url, "--primary", primary.address, *flags]


def report(*command, status):
    return json.loads(run(*command, status=status, env={"LINMON_TOKEN": TOKEN}).splitlines()[-1])


def test_the_primary_alone_passes(linmon, primary):
    found = report(*client(linmon, primary, "--processes", 4, "--operations", 200), status=0)
    assert (found["verdict"], found["coverage"]) == ("linearizable", 1)
    assert linmon.total("linmon_operations_verified_total") == 800
    assert linmon.total("linmon_operations_pending_total") == 0
    assert not list(linmon.witnesses.glob("*.json"))
    assert primary.call("DBSIZE") == "0"


def test_a_replica_that_is_cut_off_gives_a_stale_read(servers, linmon, primary):
    replica = Redis(servers, "--replicaof", "127.0.0.1", primary.port)
    primary.call("SET", "replicated", "yes")
    until("replication", lambda: replica.call("GET", "replicated") == "yes")
    assert primary.call("ACL", "SETUSER", "default", "-psync", "-sync") == "OK"
    assert primary.call("CLIENT", "KILL", "TYPE", "replica") == "1"
    until("the link to break", lambda: "master_link_status:down" in replica.call("INFO", "replication"))

    found = report(*client(linmon, primary, "--replica", replica.address, "--operations", 50), status=1)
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
        assert witness["allowed"] and None not in witness["allowed"]


def test_errors_from_redis_leave_operations_pending(linmon, primary):
    assert primary.call("ACL", "SETUSER", "default", "-get") == "OK"
    found = report(*client(linmon, primary, "--operations", 20), status=0)
    assert found["verdict"] == "linearizable"
    assert linmon.total("linmon_operations_pending_total") > 0


def test_a_service_that_is_killed_under_the_client_raises_no_alarm(servers, linmon, primary):
    command = client(linmon, primary, "--processes", 4, "--operations", 400)
    running = servers.start(*command, env={"LINMON_TOKEN": TOKEN}, stdout=subprocess.PIPE)
    until("some operations", lambda: linmon.total("linmon_operations_recorded_total") >= 20)
    # Redis holds the clients back, so that they cannot finish before the service is gone.
    assert primary.call("CLIENT", "PAUSE", "60000", "WRITE") == "OK"
    linmon.process.kill()
    linmon.process.wait()
    assert primary.call("CLIENT", "UNPAUSE") == "OK"
    linmon.start()

    found = json.loads(running.communicate(timeout=PATIENCE)[0])
    assert (running.returncode, found["verdict"]) == (3, "unknown")
    assert linmon.total("linmon_operations_verified_total") > 0


def test_without_the_token_the_client_says_so(linmon, primary):
    assert "401" in run(*client(linmon, primary), status=2)
