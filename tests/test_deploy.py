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
from tests.support import ROOT, eventually, run_tickvar, unavailable
from tickvar.replay.demo import simulated_markets
from tickvar.stream.risk_counts import FAR_LEVEL, MAX_MULTIPLIER, MAX_OVERDUE

DEPLOY = ROOT / "deploy"
GROUPS = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]
CONFIG = (DEPLOY / "prometheus/prometheus.yml").read_text()
# These have series only while something is wrong.
OF_FAULTS = r"tickvar_(?:flagged_(?:traffic_light|verdict|calibration_multiplier)|unsafe_topic|shared_topic)\b"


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


def test_the_demos_book_and_options_fit_its_markets(tmp_path):
    simulated_markets(2).to_parquet(tmp_path / "bars.parquet")
    given = tomllib.loads((DEPLOY / "demo" / "tickvar.toml").read_text())
    options = [word for name, value in given.items() for word in (f"--{name}", value)]
    done = run_tickvar("replay", tmp_path / "bars.parquet", *options, "--json", cwd=DEPLOY / "demo")
    (whole,) = (each for each in json.loads(done.stdout)["portfolios"] if not each["parent"])
    assert (whole["gross"], len(whole["limits"])) == (1_750_000, 2)
    assert whole["figures"][0]["var"] > 0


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
    tests = sorted(DEPLOY.glob("prometheus/*_test.yml"))
    assert passes("promtool", "test", "rules", *tests)
    alerts = {rule["alert"] for rule in RULES if "alert" in rule}
    for text in ("".join(path.read_text() for path in tests), (ROOT / "docs/alerts.md").read_text()):
        assert set(re.findall(r"\bTickvar[A-Z]\w+", text)) == alerts


def test_the_health_rules_are_tested_at_the_intervals_that_are_deployed():
    job, tests = yaml.safe_load(CONFIG)["scrape_configs"][1], (DEPLOY / "prometheus/health_test.yml").read_text()
    assert set(re.findall(r"interval: (\w+)", tests)) == {job["scrape_interval"]} == {GROUPS[0]["interval"]}
    names = {name for rule in GROUPS[0]["rules"] for name in re.findall(r"tickvar_\w+", rule["expr"])}
    kept = job["metric_relabel_configs"][0]["regex"]
    assert {name for name in names if not re.fullmatch(kept, name)} == {"tickvar_symbols"}


def test_the_rules_and_the_worker_flag_a_symbol_at_the_same_thresholds():
    rules = {rule.get("alert"): rule["expr"] for rule in RULES}
    assert rules["TickvarSymbolStale"].endswith(f"> {MAX_OVERDUE:g}")
    far = re.findall(r'level!~"0\[.\](\d+).\*"} (. \S+)', rules["TickvarCalibrationFarFromOne"])
    assert far == [(str(FAR_LEVEL)[2:], bound) for bound in (f"< {1 / MAX_MULTIPLIER:g}", f"> {MAX_MULTIPLIER:g}")]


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
    config = yaml.safe_load(CONFIG) | {"rule_files": [str(DEPLOY / "prometheus/alerts.yml")]}
    config["global"]["scrape_interval"] = "1s"
    for job in config["scrape_configs"]:
        del job["dns_sd_configs"]
        job["static_configs"] = [{"targets": [worker.said(r"http://(\S+)/metrics")[1]]}]
    (tmp_path / "prometheus.yml").write_text(yaml.dump(config))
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
            eventually(lambda: finds('count_over_time(tickvar_worker_ready{job="tickvar"}[1m]) > 2'))
            assert [query for query in queries if not finds(query) and not re.search(OF_FAULTS, query)] == []
            assert finds("count(tickvar_worker_ready) == count(tickvar_symbols) == 1")
            metrics = worker.get("/metrics")[1]
            assert all(f"# TYPE {name} gauge" in metrics for name in re.findall(OF_FAULTS, " ".join(queries)))
            eventually(lambda: not finds('ALERTS{alertname="TickvarDown"}'))
            worker.kill()
            eventually(lambda: finds('ALERTS{alertname="TickvarDown", alertstate="firing"}'))
        finally:
            prometheus.kill()
    assert subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True).returncode == 0
