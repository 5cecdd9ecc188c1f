"""The Go client, through its example, with 100 clients on a real etcd whose nodes are paused in turn."""

import json
import platform

import pytest

from support import ROOT, Example, Linmon, Servers, binary, fetch, paused, run, until

# It is longer than the clients wait for a call.
PAUSE = 1.5
ATTEMPTS = 3
CROWD = ["-clients", 100, "-pause", "800ms", "-grace", 0]


class Node:
    def __init__(self, servers, name, peers):
        self.address = servers.address()
        url, cluster = f"http://{self.address}", ",".join(map("=".join, peers.items()))
        self.process = servers.start(
            *["etcd", "--name", name, "--data-dir", name, "--initial-cluster", cluster],
            *["--listen-client-urls", url, "--advertise-client-urls", url],
            *["--listen-peer-urls", peers[name], "--initial-advertise-peer-urls", peers[name]],
            *["--logger", "zap", "--log-level", "error", "--pre-vote", "--unsafe-no-fsync"],
            env={"ETCD_UNSUPPORTED_ARCH": "arm64"} if platform.machine() == "aarch64" else None,
        )

    def revision(self, serializable=True):
        assert self.process.poll() is None, f"etcd exited with {self.process.returncode}"
        request = {"key": "AA==", "serializable": serializable}
        return int(
            json.loads(fetch(f"http://{self.address}/v3/kv/range", "POST", request))["header"]["revision"]
        )

    def wait_until_current(self):
        until("the node to catch up", lambda: self.revision(serializable=False))

    def wait_for_writes(self, count):
        wanted = self.revision() + count
        until("writes", lambda: self.revision() >= wanted)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("etcd")) as servers:
        peers = {name: f"http://{servers.address()}" for name in ["first", "second", "third"]}
        nodes = [Node(servers, name, peers) for name in peers]
        for node in nodes:
            node.wait_until_current()
        yield nodes


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("go") / "etcd-example"
    run("go", "build", "-o", path, cwd=ROOT / "examples/etcd")
    return path


@pytest.fixture
def client(program, nodes):
    return [program, "-nodes", ",".join(node.address for node in nodes)]


def endless_client(linmon, client, *flags):
    return Example(linmon, *client, "-linmon", linmon.url, "-duration", "1h", *flags)


def pause(nodes, number):
    """Pauses one node until its clients have timed out, and the others have gone on writing."""
    node, other = nodes[number % len(nodes)], nodes[(number + 1) % len(nodes)]
    with paused(node.process, PAUSE):
        other.wait_for_writes(10)
    node.wait_until_current()


def judge_crowd(servers, nodes, client, *flags, rounds):
    """Pauses each node in turn, for that many rounds or until a violation. Gives the service and its report.

    The verifiers' budget is time on the clock, which a starved machine can spend. Only that is tried again.
    """
    for attempt in range(ATTEMPTS):
        linmon = Linmon(servers, witnesses=f"witnesses-{attempt}")
        running = endless_client(linmon, client, *CROWD, *flags)
        for number in range(rounds * len(nodes)):
            pause(nodes, number)
            if linmon.total("linmon_violations_total") or linmon.total("linmon_undecided_windows_total"):
                break
        running.stop()
        found = json.load(running.process.stdout)
        if (found["verdict"], found.get("reason")) != ("unknown", "the time budget was spent"):
            break
    return linmon, found


def test_linearizable_reads_pass(servers, nodes, client):
    _, found = judge_crowd(servers, nodes, client, rounds=1)
    assert (found["verdict"], found["unchecked"], found["gaps"]) == ("linearizable", 0, 0), found
    assert found["operations"] > 200 and found["pending"] > 0


def test_serializable_reads_are_caught(servers, nodes, client):
    linmon, found = judge_crowd(servers, nodes, client, "-serializable", rounds=4)
    assert found["verdict"] == "violation", found
    for dump in until("a dump", lambda: list(linmon.witnesses.glob("*.json"))):
        assert run(binary(), "verify", dump).startswith("confirmed")
        witness = json.loads(dump.read_text())
        assert witness["operations"][witness["culprit"]]["f"] == "read"


def test_with_tickets_calls_go_on_while_the_service_is_paused_or_killed(linmon, nodes, client):
    running = endless_client(linmon, client, "-tickets", "-clients", 6, "-pause", "50ms", "-timeout", "30s")
    running.pause_and_kill_the_service(lambda: nodes[0].wait_for_writes(400))


def test_the_hosts_write_one_history_file(tmp_path, client):
    history = run(
        *client, "-folder", tmp_path, "-clients", 9, "-duration", "300ms", "-timeout", "30s"
    ).strip()
    found = json.loads(run(binary(), "check", history, "--model", "cas-register", "--json"))
    assert (found["verdict"], found["unchecked"], found.get("warnings")) == ("linearizable", 0, None)
    assert found["operations"] > 0
