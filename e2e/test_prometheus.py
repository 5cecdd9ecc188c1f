"""The shipped scrape configuration, alerts and dashboard, under a real Prometheus."""

import json
import math
import re
import shutil
from urllib.error import HTTPError
from urllib.parse import urlencode

import pytest
import yaml

from support import DASHBOARD, DEPLOY, ROOT, TOKEN, example, fetch, run, until

SHIPPED = DEPLOY / "prometheus"
RUNBOOK = ROOT / "docs/runbook.md"


class Prometheus:
    """Has the shipped configuration, but for the target's address and the intervals."""

    def __init__(self, servers, target):
        folder = shutil.copytree(SHIPPED, servers.folder / "prometheus")
        config = yaml.safe_load((folder / "prometheus.yml").read_text())
        config["global"] |= {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        [job] = config["scrape_configs"]
        job["static_configs"][0]["targets"] = [target]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))

        self.address = servers.address()
        servers.serve(
            lambda: fetch(f"http://{self.address}/-/ready"),
            "prometheus",
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/data",
            f"--web.listen-address={self.address}",
            "--log.level=warn",
        )

    def get(self, path, parameters=()):
        return json.loads(fetch(f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}"))["data"]

    def values(self, query):
        """The numbers that a query gives. Grafana draws nothing for NaN."""
        values = (float(series["value"][1]) for series in self.get("query", {"query": query})["result"])
        return [value for value in values if math.isfinite(value)]

    def rules(self):
        [group] = self.get("rules")["groups"]
        return {rule["name"]: rule for rule in group["rules"]}

    def alerts(self, name):
        return self.rules()[name]["alerts"]

    def await_evaluation(self):
        """Waits until every rule has been evaluated on what has been scraped by now."""
        for _ in range(2):
            seen = self.rules()
            until(
                "the rules to be evaluated",
                lambda seen=seen: all(
                    rule["lastEvaluation"] != seen[name]["lastEvaluation"]
                    for name, rule in self.rules().items()
                ),
            )


def demo(linmon, *flags):
    return [*example("demo_load.py"), "--linmon", linmon.url, *flags]


def test_alerts_and_dashboard_under_load(servers, linmon, subtests):
    load = demo(linmon, "--seconds", 300, "--bug-after", 1000, "--gap-every", 2)
    servers.start(*load, env={"LINMON_TOKEN": TOKEN})
    linmon.call("/v1/objects/cell", "PUT", {"model": "register", "order": "batches"})
    linmon.call("/v1/objects/shared", "PUT", {"model": "register", "order": "hosts"})
    host = "/v1/objects/shared/hosts/a?run=1"
    stamp = linmon.call(f"{host}&batch=0&through=0&sent=0", "POST", [])["stamp"]
    linmon.call(f"{host}&batch=1&through=2&sent=2&heard=1&stamp={stamp}", "POST", [])
    prometheus = Prometheus(servers, linmon.address)

    until("five objects to be scraped", lambda: prometheus.values("linmon_violations_total") == [0] * 5)
    prometheus.await_evaluation()
    assert prometheus.alerts("LinmonViolation") == []
    assert prometheus.alerts("LinmonTargetMissing") == []

    events = [
        {"process": 0, "type": "invoke", "f": "read"},
        {"process": 0, "type": "ok", "f": "read", "value": "never written"},
    ]
    linmon.call("/v1/objects/cell/batches/0", "POST", events)
    [alert] = until("the violation alert", lambda: prometheus.alerts("LinmonViolation"))
    assert (alert["state"], alert["labels"]["object"]) == ("firing", "cell")
    assert alert["annotations"]["summary"] == "cell is not linearizable"
    assert {rule["health"] for rule in prometheus.rules().values()} == {"ok"}

    with subtests.test("the metrics are well formed"):
        assert run("promtool", "check", "metrics", input=fetch(f"{linmon.url}/metrics")) == ""

    with subtests.test("every metric that is named anywhere exists"):
        text = "".join(path.read_text() for path in [SHIPPED / "alerts.yml", DASHBOARD, RUNBOOK])
        assert set(re.findall(r"linmon_\w+", text)) <= set(prometheus.get("label/__name__/values"))

    until(
        "a rate", lambda: prometheus.values('rate(linmon_operations_verified_total{object="cache"}[1m]) > 0')
    )
    dashboard = json.loads(DASHBOARD.read_text())
    [variable] = [it for it in dashboard["templating"]["list"] if it["type"] != "datasource"]
    with subtests.test("the variable lists the objects"):
        series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        found = prometheus.get(f"label/{label}/values", {"match[]": series})
        assert sorted(found) == ["cache", "cell", "profiles", "sessions", "shared"]

    for panel in dashboard["panels"]:
        if panel["type"] == "row":
            assert panel["panels"] == [], "the panels of a collapsed row would not be tested"
            continue
        with subtests.test(panel["title"]):
            assert panel["targets"]
            for target in panel["targets"]:
                name = "shared" if "linmon_host" in target["expr"] else "cache"
                for selection in [variable["allValue"], name, f"({name}|cell)"]:
                    query = target["expr"].replace(f"${variable['name']}", selection)
                    query = query.replace("$__rate_interval", "1m").replace("$__range", "30m")
                    assert prometheus.values(query), query

    linmon.process.terminate()
    assert linmon.process.wait(60) == 0
    [alert] = until("the target to be missed", lambda: prometheus.alerts("LinmonTargetMissing"))
    assert (alert["state"], alert["labels"]["instance"]) == ("pending", linmon.address)
    assert prometheus.alerts("LinmonViolation"), "the alert has to outlast the monitor"


def test_the_demo_load_shows_a_pass_a_gap_and_a_violation(linmon):
    load = demo(linmon, "--seconds", 0.8, "--bug-after", 0.3, "--gap-every", 0.5)
    for _ in range(2):  # The second run replaces the objects of the first.
        assert run(*load, env={"LINMON_TOKEN": TOKEN}) == ""
        verdicts = [linmon.call(f"/v1/objects/{it}?wait=30") for it in ["sessions", "profiles", "cache"]]
        assert [it["verdict"] for it in verdicts] == ["linearizable", "unknown", "violation"]
        assert 0.5 < verdicts[1]["coverage"] < 1
        assert linmon.total('linmon_gaps_total{object="profiles",reason="missing"}') == 1


def test_a_bad_query_is_noticed(servers):
    prometheus = Prometheus(servers, servers.address())
    assert prometheus.values("vector(1)") == [1]
    assert prometheus.values("linmon_misspelt_total") == prometheus.values("vector(0) / 0") == []
    with pytest.raises(HTTPError):
        prometheus.values("rate(up[$__unknown])")


def test_the_configuration_and_the_rules_pass_promtool():
    run("promtool", "check", "config", SHIPPED / "prometheus.yml", SHIPPED / "prometheus.scale-out.yml")
    run("promtool", "test", "rules", SHIPPED / "alerts.test.yml")


def test_each_alert_has_a_runbook_entry_and_is_tested_firing_and_quiet():
    [group] = yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"]
    tests = yaml.safe_load((SHIPPED / "alerts.test.yml").read_text())["tests"]
    cases = {(case["alertname"], bool(case["exp_alerts"])) for it in tests for case in it["alert_rule_test"]}
    for rule in group["rules"]:
        name = rule["alert"]
        assert {(name, True), (name, False)} <= cases
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
        assert f"\n## {name}\n" in RUNBOOK.read_text()
