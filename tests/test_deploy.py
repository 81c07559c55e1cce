"""The files in deploy/, checked by their own tools and against a real Prometheus."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
import urllib.parse
import urllib.request

import yaml

from deploy.broker import free_port
from tests.rig import market
from tests.support import ROOT, eventually, unavailable

DEPLOY = ROOT / "deploy"
RULES = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]


def passes(program, *arguments):
    if not shutil.which(program):
        unavailable(f"{program} is not installed")
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True)
    print(done.stdout, done.stderr)
    return done.returncode == 0


def test_the_compose_file_fits_its_schema_and_mounts_what_exists():
    assert passes(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", DEPLOY / "compose.yaml")
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    assert all((DEPLOY / mount.split(":")[0]).exists() for each in services for mount in each.get("volumes", []))
    assert all(port.startswith("127.0.0.1:") for each in services for port in each.get("ports", []))


def test_the_image_copies_what_exists_and_runs_as_the_manifests_user():
    lines = [line.split() for line in (DEPLOY / "Dockerfile").read_text().splitlines() if line]
    assert all((ROOT / name).exists() for word, *rest in lines if word == "COPY" for name in rest[:-1])
    pod = list(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))[1]["spec"]["template"]["spec"]
    assert [int(rest[0]) for word, *rest in lines if word == "USER"] == [pod["securityContext"]["runAsUser"]] != [0]


def test_the_kubernetes_manifest_fits_its_schema():
    import kubernetes_validate

    documents = list(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))
    for document in documents:
        kubernetes_validate.validate(document, "1.33", strict=True)
    assert tomllib.loads(documents[0]["data"]["tickvar.toml"])["brokers"]


def test_every_alert_passes_its_unit_test_and_has_a_line_in_the_manual():
    assert passes("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert passes("promtool", "test", "rules", DEPLOY / "prometheus/alerts_test.yml")
    for path in (DEPLOY / "prometheus/alerts_test.yml", ROOT / "docs/operations.md"):
        assert set(re.findall(r"\bTickvar[A-Z]\w+", path.read_text())) == {rule["alert"] for rule in RULES}


def test_every_dashboard_query_and_alert_finds_its_series_in_prometheus(rig, fixed, tmp_path):
    if not shutil.which("prometheus"):
        unavailable("prometheus is not installed")
    (tmp_path / "book.csv").write_text("portfolio,symbol,value\nfirm/book,S0,100\nfirm/book,S1,-50\n")
    (tmp_path / "shocks.csv").write_text("scenario,symbol,shock\nfall,S0,-0.1\n")
    (tmp_path / "news.csv").write_text("timestamp,kind\n")
    tables = "--positions", tmp_path / "book.csv", "--announcements", tmp_path / "news.csv"
    tables += "--scenarios", tmp_path / "shocks.csv", "--base-currency", "USD", "--roll-up", "/"
    worker = rig.serve(*fixed, *tables, "--limit", "firm=1").ready()
    rig.publish(market(2, 300))
    job = {"job_name": "tickvar", "static_configs": [{"targets": [worker.said(r"http://(\S+)/metrics")[1]]}]}
    (tmp_path / "prometheus.yml").write_text(yaml.dump({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))
    address = f"127.0.0.1:{free_port()}"

    def finds(query):
        url = f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': query})}"
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as answer:
                return json.load(answer)["data"]["result"]
        except OSError:
            return []

    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    queries = [each["expr"].replace("$level", "0.99") for panel in panels for each in panel["targets"]]
    queries = [re.sub(r"\$symbol|\$portfolio", ".*", query) for query in queries]
    queries += {name for rule in RULES for name in re.findall(r"tickvar_\w+", rule["expr"])}
    places = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]  # Debian's defaults are the system's own
    with subprocess.Popen(["prometheus", *places, f"--web.listen-address={address}"], cwd=tmp_path) as prometheus:
        try:
            eventually(lambda: finds("count_over_time(tickvar_traffic_light[1m]) > 2"))
            eventually(lambda: finds("tickvar_portfolio_expected_violations_total > 0"))
            assert [query for query in queries if not finds(query)] == []
        finally:
            prometheus.kill()
    assert subprocess.run(["promtool", "check", "metrics"], input=worker.get("/metrics")[1], text=True).returncode == 0
