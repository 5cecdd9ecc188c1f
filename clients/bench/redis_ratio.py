#!/usr/bin/env python3
"""Measures how much of its throughput on loopback Redis each client keeps while every call is recorded.

It starts Redis and `linmon serve`, and needs Linux, Go and `pip install redis ./clients/python`. Bare and
recorded rounds take turns in one process, and the service has checked each round before the next begins.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import median, quantiles
from typing import Any, NamedTuple
from urllib.request import ProxyHandler, build_opener

HERE = Path(__file__).resolve().parent
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("LINMON_")}


class Round(NamedTuple):
    operations: float
    seconds: float
    processor_seconds: float


class Server:
    def __init__(self, stack: ExitStack, folder: str, *command: str) -> None:
        """The port is the last word of the command."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        # In the client's session, Linux would give a server and the client one share of a busy machine.
        process = subprocess.Popen(
            [*command, str(self.port)],
            cwd=folder,
            env=ENVIRONMENT,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        self.pid = process.pid
        while process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.05)
        sys.exit(f"error: {command[0]} has exited")

    def processor_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def report(url: str, name: str) -> Any:
    with build_opener(ProxyHandler({})).open(f"{url}/v1/objects/{name}?wait=60") as answer:
        return json.load(answer)


def measure(command: list[str], url: str, name: str, pairs: int) -> tuple[list[Round], list[Round]]:
    rounds: dict[str, list[Round]] = {"bare": [], "recorded": []}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=ENVIRONMENT) as side:
        assert side.stdin and side.stdout
        for pair in range(pairs):
            for mode in sorted(rounds, reverse=pair % 2 == 1):
                print(mode, file=side.stdin, flush=True)
                rounds[mode].append(Round(*map(float, side.stdout.readline().split())))
                report(url, name)
    return rounds["bare"], rounds["recorded"]


def row(bare: list[Round], recorded: list[Round], service_seconds: float) -> str:
    def speed(it: Round) -> float:
        return it.operations / it.seconds

    def cost(rounds: list[Round]) -> str:
        return f"{median(it.processor_seconds / it.operations for it in rounds) * 1e6:.1f}"

    low, middle, high = quantiles(speed(on) / speed(off) for off, on in zip(bare, recorded, strict=True))
    service = service_seconds / sum(it.operations for it in recorded) * 1e6
    speeds = " | ".join(f"{median(map(speed, rounds)):,.0f}" for rounds in (bare, recorded))
    return (
        f"{speeds} | {middle:.0%} ({low:.0%} to {high:.0%}) | {cost(bare)} | {cost(recorded)} | {service:.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("linmon", type=Path, help="a release build of the command")
    parser.add_argument("--pairs", type=int, default=21, help="of rounds")
    parser.add_argument("--seconds", type=float, default=0.5, help="of each round")
    parser.add_argument("--clients", type=int, nargs="+", default=[1, 8], help="threads or goroutines")
    parser.add_argument("--only", choices=["Python", "Go"])
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        subprocess.run(["go", "build", "-o", f"{folder}/go-side"], cwd=HERE, check=True)
        sides = {"Python": [sys.executable, f"{HERE}/python_side.py"], "Go": [f"{folder}/go-side"]}
        redis = Server(stack, folder, "redis-server", "--bind", "127.0.0.1", "--save", "", "--port")
        service = Server(stack, folder, str(args.linmon.resolve()), "serve", "--listen")
        url = f"http://127.0.0.1:{service.port}"
        print(
            "| Client | Threads | Bare | Recorded | Keeps | Bare, µs | Recorded, µs | Service, µs | Verdict |"
        )
        print("|---" * 9 + "|")
        for language in [args.only] if args.only else sides:
            for clients in args.clients:
                name, used = f"{language}-{clients}", service.processor_seconds()
                command = [*sides[language], str(redis.port), url, name, str(clients), str(args.seconds)]
                bare, recorded = measure(command, url, name, args.pairs)
                figures = row(bare, recorded, service.processor_seconds() - used)
                print(f"| {language} | {clients} | {figures} | {report(url, name)['verdict']} |", flush=True)


if __name__ == "__main__":
    main()
