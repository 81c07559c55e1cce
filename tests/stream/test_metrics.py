import shutil
import subprocess
from urllib.request import urlopen

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import bars_of, clustered_returns, unavailable
from tickvar import InputError
from tickvar.server.probes import serving
from tickvar.stream.metrics import EngineCollector

ODD_NAME = 'A"\\\n{x}'


@pytest.fixture
def scraped(new_engine):
    engine, bars = new_engine("garch"), bars_of(clustered_returns(2500), ODD_NAME)
    last = engine.run(pd.concat([bars, bars[:3]])).iloc[-1]
    with serving("127.0.0.1", 0, [EngineCollector(engine._core)]) as url:
        assert url.startswith("http://127.0.0.1:")
        return urlopen(url).read().decode(), last


def test_metrics_equal_the_last_row(scraped):
    text, last = scraped
    families = text_string_to_metric_families(text)
    values = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert values["tickvar_var", "0.999", "short", ODD_NAME] == last.next_var_short_99_9
    assert values["tickvar_es", "0.99", "long", ODD_NAME] == last.next_es_long_99
    assert values["tickvar_violations_total", "0.99", "long", ODD_NAME] == last.violation_count_long_99
    assert values["tickvar_bars_total", ODD_NAME] == 2501
    assert values["tickvar_rejected_bars_total", "late"] == 3
    assert values[("tickvar_refits_total",)] == last.fit
    assert values["tickvar_refit_age_seconds", ODD_NAME] == 60 * values["tickvar_refit_age_bars", ODD_NAME] > 0
    assert values["tickvar_refit_duration_seconds", ODD_NAME] > 0


def test_promtool_accepts_the_metrics(scraped):
    if not shutil.which("promtool"):
        unavailable("promtool is missing; install Debian's prometheus")
    checked = subprocess.run(["promtool", "check", "metrics"], input=scraped[0], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr


def test_a_port_in_use_is_a_clear_error(new_engine):
    core = new_engine("garch")._core
    with serving("127.0.0.1", 0, [EngineCollector(core)]) as url, pytest.raises(InputError, match="--metrics-port"):
        serving("127.0.0.1", int(url.split(":")[2].split("/")[0]), []).__enter__()
