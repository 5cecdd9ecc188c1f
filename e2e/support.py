"""Runs tools, and servers on loopback."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

ROOT = Path(__file__).resolve().parent.parent
DEPLOY = ROOT / "deploy"
DASHBOARD = ROOT / "dashboards/linmon.json"
TOKEN = "only-for-these-tests-0123456789"
PATIENCE = 60


def binary():
    return Path(os.environ["LINMON_BIN"]).resolve()


def example(name):
    return [sys.executable, ROOT / "examples" / name]


def image_environment():
    return dict(re.findall(r"^ENV (\w+)=(.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE))


def assert_are_settings(names):
    """The service would pass over a misspelt variable in silence."""
    usage = run(binary(), "help", "serve")
    for name in set(names) - {"LINMON_TOKEN"}:  # That one has no flag.
        assert re.search(rf"--{name.removeprefix('LINMON_').lower().replace('_', '-')}\s", usage), name


def environment(extra):
    """The caller's own settings of linmon, and proxies, must not reach what is tested."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("LINMON_")}
    return kept | {"no_proxy": "*"} | (extra or {})


def run(*command, status=0, env=None, **options):
    """Gives all that the command printed. With `status=None`, it has to fail."""
    done = subprocess.run(
        [str(word) for word in command],
        env=environment(env),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=PATIENCE,
        **options,
    )
    assert done.returncode > 0 if status is None else done.returncode == status, done.stdout
    return done.stdout


def until(what, condition):
    """Gives the first true value of `condition`. A server that is not up yet counts as false."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            if last := condition():
                return last
        except OSError as error:
            last = error
        assert time.monotonic() < deadline, f"gave up waiting for {what}: {last!r}"
        time.sleep(0.05)


@contextmanager
def paused(process, seconds):
    """Stops a process for the whole block, and for at least that long."""
    process.send_signal(signal.SIGSTOP)
    end = time.monotonic() + seconds
    try:
        yield
        time.sleep(max(end - time.monotonic(), 0))
    finally:
        process.send_signal(signal.SIGCONT)


def fetch(url, method="GET", body=None, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    data = None if body is None else json.dumps(body).encode()
    try:
        opener = build_opener(ProxyHandler({}))
        with opener.open(Request(url, data, headers, method=method), timeout=PATIENCE) as answer:
            return answer.read().decode()
    except HTTPError as error:
        error.add_note(error.read().decode())
        raise


class Servers(ExitStack):
    """The processes of one test. They write to its output, and are killed when it ends."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def address(self):
        """A port that stays reserved: only a server that binds it by number, with SO_REUSEADDR, gets it."""
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{holder.getsockname()[1]}"

    def start(self, *command, env=None, **options):
        words = [str(word) for word in command]
        process = subprocess.Popen(words, cwd=self.folder, env=environment(env), **options)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def serve(self, is_ready, *command, env=None):
        # Linux shares a busy machine between sessions, and a test's load must not use up the server's share.
        process = self.start(*command, env=env, start_new_session=True)

        def is_up():
            assert process.poll() is None, f"{command[0]} exited with {process.returncode}"
            return is_ready()

        until(command[0], is_up)
        return process


class Example:
    """An example client that runs until it is stopped, with a service of its own."""

    def __init__(self, linmon, *command):
        self.linmon = linmon
        self.process = linmon.servers.start(*command, env={"LINMON_TOKEN": TOKEN}, stdout=subprocess.PIPE)
        # The example's own processes must not outlive a test that fails.
        linmon.servers.callback(self.stop)
        self.wait_for_checks()

    def wait_for_checks(self):
        """Waits until more operations are verified, or one is found wrong."""
        metric = "linmon_operations_verified_total"
        wanted = self.linmon.total(metric) + 100

        def has_checked():
            assert self.process.poll() is None, f"the example exited with {self.process.returncode}"
            return self.linmon.total(metric) >= wanted or self.linmon.total("linmon_violations_total")

        until("operations to be checked", has_checked)

    def pause_and_kill_the_service(self, wait_for_calls):
        """Calls that waited for the service, even with a timeout, would outlast `wait_for_calls`."""
        with paused(self.linmon.process, seconds=2):
            wait_for_calls()
        [name] = [found["name"] for found in self.linmon.call("/v1/objects?wait=0")]
        found = self.linmon.call(f"/v1/objects/{name}?wait=50")
        assert (found["verdict"], found["unchecked"], found["gaps"]) == ("linearizable", 0, 0), found

        self.linmon.process.kill()
        self.linmon.process.wait()
        wait_for_calls()
        self.linmon.start()
        # This report covers the journal, so whatever is verified after it is new.
        self.linmon.call(f"/v1/objects/{name}?wait=50")
        self.wait_for_checks()
        found = self.report(status=3)
        assert (found["verdict"], found["violations"]) == ("unknown", 0)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(PATIENCE)

    def report(self, status):
        assert self.stop() == status, self.process.stdout.read()
        return json.load(self.process.stdout)


class Linmon:
    """`linmon serve`, by default with a token in its environment."""

    def __init__(self, servers, *flags, env=None, witnesses="witnesses"):
        self.servers, self.address = servers, servers.address()
        self.url, self.witnesses = f"http://{self.address}", servers.folder / witnesses
        self.flags = ["--listen", self.address, "--witness-dir", self.witnesses, *flags]
        self.env = {"LINMON_TOKEN": TOKEN} if env is None else env
        self.start()

    def start(self):
        def is_ready():
            return fetch(f"{self.url}/readyz") is not None

        self.process = self.servers.serve(is_ready, binary(), "serve", *self.flags, env=self.env)

    def call(self, path, method="GET", body=None):
        return json.loads(fetch(self.url + path, method, body, TOKEN))

    def total(self, metric):
        lines = fetch(f"{self.url}/metrics").splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(metric))
