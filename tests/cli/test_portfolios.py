import json

import numpy as np
import pandas as pd
import pytest

from tests.browser import chromium, drawn, opened
from tests.rig import market, saved_fit
from tests.support import run_tickvar

HOSTILE = "=<img src=x onerror=alert(1)>[red]"
BOOKS = f"portfolio,symbol,quantity\n{HOSTILE},S0,1000\n{HOSTILE},S1,-400\ntypo,S0,1\ntypo,SO,1\n"


@pytest.fixture
def replay(tmp_path):
    market(3, 700).to_parquet(tmp_path / "bars.parquet")
    (tmp_path / "book.csv").write_text(BOOKS)
    fixed = "--params", saved_fit(tmp_path / "fit.json"), "--refit-every", 0
    return lambda *more, **options: run_tickvar("replay", "bars.parquet", *fixed, *more, cwd=tmp_path, **options)


def test_a_replay_writes_rows_parts_events_and_a_page(replay, tmp_path):
    files = "--portfolio-out", "rows.csv", "--contributions-out", "parts.parquet", "--events-out", "events.csv"
    options = "--positions", "book.csv", "--limit", f"{HOSTILE}=100", "--horizons", "5min", "--report", "page.html"
    done = replay(*options, *files, "--json")
    assert "The VaR of 'typo' is unknown: 'SO'" in done.stderr

    rows, closes = pd.read_csv(tmp_path / "rows.csv"), market(3, 700).pivot(index="timestamp", columns="symbol").close
    rows, book = rows[rows.portfolio == f"'{HOSTILE}"], json.loads(done.stdout)["portfolios"][0]
    np.testing.assert_allclose(rows.pnl, closes.diff() @ [1000, -400, 0], atol=1e-7)
    assert book["figures"][0]["violations"] == rows.violation_99.sum()
    assert book["figures"][0]["var"] == pytest.approx(rows.next_var_99.iloc[-1])
    assert rows.scored_5min.iloc[-1] > 100
    parts = pd.read_parquet(tmp_path / "parts.parquet").query("portfolio == @HOSTILE")
    np.testing.assert_allclose(parts.groupby("timestamp").var_99.sum()[2:], rows.var_99[2:])
    events = pd.read_csv(tmp_path / "events.csv").event.tolist()
    assert events == [("breached", "cleared")[each % 2] for each in range(len(events))]
    assert events.count("breached") == book["breaches"] == (np.diff(rows.next_var_99 > 100, prepend=0) > 0).sum() > 1

    with chromium() as browser, opened(browser, tmp_path / "page.html") as page:
        page.get_by_role("link", name=f"Portfolio {HOSTILE}").click()
        drawn(page)
        assert {"VaR for the coming bar", "Positions at the end", "Limit events"} <= {
            *page.locator("h3:visible").all_inner_texts()
        }
        assert page.locator("h1").inner_text().startswith("Portfolio ")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--portfolio-out", "rows.csv"], "Give --positions too"),
        (["--position-columns", "symbol=2"], "Give --positions too"),
        (["--positions", "book.csv", "--position-columns", "symbol=9"], "no columns called '9'"),
        (["--positions", "book.csv", "--limit", "typ0=5"], "Choose from"),
        (["--positions", "book.csv", "--limit", "typo=lots"], "a positive amount"),
        (["--positions", "book.csv", "--portfolio-out", "book.csv"], "overwrite"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, complaint, replay, tmp_path):
    assert complaint in replay(*options, status=2).stderr
    assert (tmp_path / "book.csv").read_text() == BOOKS
