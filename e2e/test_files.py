"""The files that deploy the service. Each validator is also shown a broken copy, which it has to refuse."""

import json
import re
import shutil
from pathlib import Path
from urllib.error import HTTPError

import pytest
import yaml

from support import (
    DASHBOARD,
    DEPLOY,
    ROOT,
    TOKEN,
    Linmon,
    assert_are_settings,
    binary,
    fetch,
    image_environment,
    run,
)

COMPOSE_FILES = ["compose.yaml", "compose.scale-out.yaml"]
CONFIG = DEPLOY / "linmon.toml"
MANIFESTS = DEPLOY / "kubernetes"


@pytest.fixture
def altered(tmp_path):
    def altered(path, old, new):
        assert old in path.read_text()
        copy = tmp_path / path.name
        copy.write_text(path.read_text().replace(old, new, 1))
        return copy

    return altered


@pytest.mark.parametrize("name", COMPOSE_FILES)
def test_compose(altered, name):
    check = ["check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    run(*check, DEPLOY / name)
    assert "read_onyl" in run(*check, altered(DEPLOY / name, "read_only", "read_onyl"), status=None)


@pytest.mark.parametrize("name", COMPOSE_FILES)
def test_compose_is_confined_publishes_on_loopback_and_mounts_what_exists(name):
    compose = yaml.safe_load((DEPLOY / name).read_text())
    for service in compose["services"].values():
        if base := service.get("extends"):
            service = (
                yaml.safe_load((DEPLOY / base["file"]).read_text())["services"][base["service"]] | service
            )
        assert service["cap_drop"] == ["ALL"]
        assert "build" in service or re.fullmatch(
            r"[a-z/]+:v?\d+\.\d+\.\d+(-slim|-alpine)?", service["image"]
        )
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert set(service.get("depends_on", [])) <= set(compose["services"])
        for source, *_ in (volume.split(":") for volume in service.get("volumes", [])):
            assert (DEPLOY / source).exists() if source.startswith(".") else source in compose["volumes"]


@pytest.mark.parametrize("name", ["kubernetes/deployment.yaml", "kubernetes-scale-out/workers.yaml"])
def test_manifests(altered, name):
    # It only warns of a kind that it has no schema for.
    manifests = sorted((DEPLOY / name).parent.iterdir())
    assert run("kubernetes-validate", "--strict", *manifests).count("INFO") == len(manifests)
    broken = altered(DEPLOY / name, "readinessProbe", "readynessProbe")
    assert "readynessProbe" in run("kubernetes-validate", "--strict", broken, status=None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        pytest.param("", "", id="shipped"),
        ('"gridPos"', '"gridPosition"'),
        ('"background"', '"backdrop"'),
        ('"fillOpacity"', '"fillOpaqueness"'),
    ],
)
def test_dashboard(tmp_path, altered, old, new):
    (tmp_path / "node_modules").symlink_to(ROOT / "target/e2e/node_modules")
    shutil.copy(Path(__file__).with_name("dashboard.ts"), tmp_path)
    # An imported JSON file would lose its literal types, and could have any further fields.
    literal = altered(DASHBOARD, old, new).read_text()
    source = f'import type {{ Dashboard }} from "./dashboard";\nexport const it: Dashboard = {literal};'
    (tmp_path / "check.ts").write_text(source)
    check = ["tsc", "--noEmit", "--strict", "--skipLibCheck", "--module", "preserve", "check.ts"]
    assert new.strip('"') in run(*check, cwd=tmp_path, status=None if old else 0)


def test_dashboard_panels_have_places_of_their_own():
    panels = json.loads(DASHBOARD.read_text())["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    cells = [
        (place["x"] + x, place["y"] + y)
        for place in (panel["gridPos"] for panel in panels)
        for x in range(place["w"])
        for y in range(place["h"])
    ]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) < 24


def test_openapi(altered):
    description = ROOT / "monitor/openapi.json"
    run("openapi-spec-validator", description)
    broken = altered(description, '"version"', '"edition"')
    assert "version" in run("openapi-spec-validator", broken, status=None)


def test_systemd_unit(altered):
    def complaints(unit):
        # It exits with 0 after an unknown key, and also reports on the machine's own units.
        return [line for line in run("systemd-analyze", "verify", unit).splitlines() if unit.name in line]

    unit = altered(DEPLOY / "systemd/linmon.service", "/usr/local/bin/linmon", str(binary()))
    assert complaints(unit) == []
    assert complaints(altered(unit, "ProtectSystem=", "ProtectSistem="))


@pytest.fixture
def token_file(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    return tmp_path / "token"


def assert_is_guarded(linmon):
    linmon.call("/v1/witnesses")
    with pytest.raises(HTTPError, match="401"):
        fetch(f"{linmon.url}/v1/witnesses")


def test_the_service_takes_the_sample_configuration(servers, token_file, altered):
    linmon = Linmon(servers, "--config", CONFIG, "--token-file", token_file, env={})
    assert_is_guarded(linmon)
    broken = altered(CONFIG, "max-body", "max-bodies")
    flags = ["--listen", servers.address(), "--witness-dir", servers.folder / "other"]
    assert "max-bodies" in run(binary(), "serve", "--config", broken, *flags, status=2)


def test_the_service_takes_the_pod_s_environment_and_answers_its_probes(servers, token_file):
    deployment = yaml.safe_load((MANIFESTS / "deployment.yaml").read_text())
    [container] = deployment["spec"]["template"]["spec"]["containers"]
    env = image_environment() | {variable["name"]: variable["value"] for variable in container["env"]}
    assert_are_settings(env)

    here = {"LINMON_LISTEN": "127.0.0.1:0", "LINMON_WITNESS_DIR": ".", "LINMON_TOKEN_FILE": str(token_file)}
    linmon = Linmon(servers, env=env | here)
    assert_is_guarded(linmon)
    for probe in ["startupProbe", "livenessProbe", "readinessProbe"]:
        fetch(linmon.url + container[probe]["httpGet"]["path"])

    dockerfile = (DEPLOY / "Dockerfile").read_text()
    [healthcheck] = re.findall(r"^HEALTHCHECK .* CMD (.*)", dockerfile, re.MULTILINE)
    for address, status in [(linmon.address, 0), (servers.address(), 1)]:
        run(*json.loads(healthcheck.replace("127.0.0.1/9464", address.replace(":", "/"))), status=status)
