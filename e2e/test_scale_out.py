"""What the scale-out compose file and manifests would start, outside containers, with a real NATS server."""

import os
import re
import shutil

import pytest
import yaml

from support import DEPLOY, TOKEN, Linmon, assert_are_settings, binary, fetch, image_environment, until

COMPOSE = yaml.safe_load((DEPLOY / "compose.scale-out.yaml").read_text())["services"]
WORKERS = [name for name in COMPOSE if name.startswith("worker-")]
SECRETS = {("linmon-nats", "token"): "0123456789abcdef" * 4}


def manifest(name):
    return yaml.safe_load((DEPLOY / f"kubernetes-scale-out/{name}.yaml").read_text())


def container(name):
    [it] = manifest(name)["spec"]["template"]["spec"]["containers"]
    return it


def probes(name):
    return [container(name)[f"{it}Probe"]["httpGet"]["path"] for it in ["startup", "liveness", "readiness"]]


def expand(text, variables):
    return re.sub(r"\$\((\w+)\)", lambda match: variables[match[1]], text)


def pod_environment(name, index=0):
    """As in Kubernetes, a value can refer only to the variables before it."""
    fields = {"metadata.labels['apps.kubernetes.io/pod-index']": str(index)}
    env = {}
    for variable in container(name)["env"]:
        match variable:
            case {"valueFrom": {"fieldRef": field}}:
                value = fields[field["fieldPath"]]
            case {"valueFrom": {"secretKeyRef": secret}}:
                value = SECRETS[secret["name"], secret["key"]]
            case _:
                value = expand(variable["value"], env)
        env[variable["name"]] = value
    return env


def with_values(words, values):
    """The command line, with other values for some of its flags."""
    assert set(values) <= set(words)
    return [values.get(flag, word) for flag, word in zip([None, *words], words, strict=False)]


class Nats:
    """Has the given arguments, but for its addresses and its folder."""

    def __init__(self, servers, name, arguments):
        # Debian installs it where only root's PATH looks.
        server = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin")
        assert server, "nats-server is missing: run e2e/run install"
        self.name, self.address, self.monitor = name, servers.address(), servers.address()
        here = {"--store_dir": servers.folder / "nats", "--http_port": self.monitor.split(":")[1]}
        servers.serve(
            lambda: fetch(f"http://{self.monitor}/healthz"),
            *[server, *with_values(arguments, here)],
            *["--addr", "127.0.0.1", "--port", self.address.split(":")[1]],
        )

    def reached_from(self, env):
        """The variables of a container, with this server in place of the one that they name."""
        url, found = re.subn(rf"(?<=[/@]){self.name}:4222$", self.address, env["LINMON_NATS"])
        assert found, env["LINMON_NATS"]
        return image_environment() | env | {"LINMON_NATS": url}


def start_workers(servers, environments):
    assert_are_settings({name for env in environments for name in env if name.startswith("LINMON_")})
    count = len(environments)
    assert [env["LINMON_SHARD"] for env in environments] == [f"{i}/{count}" for i in range(count)]
    return [Linmon(servers, env=env, witnesses=f"witnesses-{i}") for i, env in enumerate(environments)]


def assert_the_producer_s_history_is_checked(servers, workers, url):
    address = servers.address()
    command = with_values(COMPOSE["producer"]["command"], {"--listen": address})
    env = image_environment() | COMPOSE["producer"]["environment"]
    env |= {"LINMON_NATS": url, "LINMON_TOKEN": TOKEN}
    # Nothing limits its processor time here.
    assert servers.start(binary(), *command, "--ops", 2000, env=env).wait(60) == 3

    def verified():
        return [worker.total("linmon_operations_verified_total") for worker in workers]

    until("every operation to be verified", lambda: sum(verified()) == 2000)
    assert all(verified())
    for worker in workers:
        assert worker.total("linmon_violations_total") == 0
        assert worker.total("linmon_operations_unchecked_total") == 0


def test_the_compose_file_s_workers_check_its_producer(servers):
    nats = Nats(servers, "nats", COMPOSE["nats"]["command"])
    fetch(COMPOSE["nats"]["healthcheck"]["test"][-1].replace("127.0.0.1:8222", nats.monitor))
    environments = [nats.reached_from(COMPOSE[it]["environment"]) | {"LINMON_TOKEN": TOKEN} for it in WORKERS]
    workers = start_workers(servers, environments)
    url = nats.reached_from(COMPOSE["producer"]["environment"])["LINMON_NATS"]
    assert_the_producer_s_history_is_checked(servers, workers, url)
    assert len({COMPOSE[it]["volumes"][0] for it in WORKERS}) == len(WORKERS)


def test_the_pods_check_that_producer_and_answer_their_probes(servers):
    arguments = [expand(word, pod_environment("nats")) for word in container("nats")["args"]]
    nats = Nats(servers, manifest("nats-service")["metadata"]["name"], arguments)
    (servers.folder / "token").write_text(f"{TOKEN}\n")
    environments = [
        nats.reached_from(pod_environment("workers", index)) | {"LINMON_TOKEN_FILE": "token"}
        for index in range(manifest("workers")["spec"]["replicas"])
    ]
    workers = start_workers(servers, environments)
    assert_the_producer_s_history_is_checked(servers, workers, environments[0]["LINMON_NATS"])

    for path in probes("nats"):
        fetch(f"http://{nats.monitor}{path}")
    for path in probes("workers"):
        fetch(workers[0].url + path)
    without_token = servers.start(binary(), "run", "dashmap", "--ops", 1, "--nats", f"nats://{nats.address}")
    assert without_token.wait(60) == 2


@pytest.mark.parametrize("name", ["workers", "nats"])
def test_each_stateful_set_has_its_service(name):
    pods, service = manifest(name)["spec"], manifest(f"{name}-service")
    assert pods["serviceName"] == service["metadata"]["name"]
    assert pods["template"]["metadata"]["labels"] == service["spec"]["selector"]
    assert service["spec"]["ports"][0]["targetPort"] in [port["name"] for port in container(name)["ports"]]


def test_prometheus_is_set_up_as_for_one_service_but_scrapes_them_all():
    expected = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    [job] = expected["scrape_configs"]
    job["static_configs"][0]["targets"] = [f"{name}:9464" for name in [*WORKERS, "producer"]]
    path = COMPOSE["prometheus"]["command"][0].removeprefix("--config.file=/etc/")
    assert yaml.safe_load((DEPLOY / path).read_text()) == expected
