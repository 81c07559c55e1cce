"""A dashboard in this process, on a replay that the test moves on, and plain HTTP to ask it."""

import http.client
import json
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import pandas as pd

import tickvar
from tests.portfolio.firm import TABLES, firm_bars, firm_options
from tests.rig import replayed, saved_fit
from tickvar.io.writing import json_rows
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.server.dashboard import dashboard
from tickvar.server.guard import Access
from tickvar.server.sources.replay import ReplaySource

HOSTILE = "<img src=x onerror=alert(2)>&amp;#?/{{7}}"


class Firm:
    """The generated firm, with a portfolio and a symbol whose names are markup."""

    def __init__(self, folder, count=260):
        self.keywords, _ = firm_options(folder)
        self.keywords["positions"].write_text(f"{TABLES['positions']}firm/<b>&amp;,{HOSTILE},50000\n")
        bars = firm_bars(count)
        bars = pd.concat([bars, bars[bars.symbol == "S2"].assign(symbol=HOSTILE)])
        bars = bars.sort_values("timestamp", kind="stable")
        self.rows = replayed(saved_fit(folder / "fit.json"), bars, horizons=["5min"])
        self.book = tickvar.PortfolioEngine(**self.keywords)
        self.portfolio_rows = self.book.run(self.rows)

    @contextmanager
    def served(self, access=None, held_back=0):
        """All but the last `held_back` timestamps have been played."""
        engine = tickvar.PortfolioEngine(**self.keywords)
        engine._begin_with(self.rows.columns)
        batch = PortfolioBatch(engine, is_watched=True)
        source = ReplaySource("UTC", 1e-3, batch)  # so slow that no pause makes it overdue
        with dashboard(source.store, source, access or Access(), 0, "--port") as url:
            served = Served(url, source, batch, [rows for _, rows in self.rows.groupby("timestamp")])
            served.play(len(served.waiting) - held_back)
            yield served


class Client:
    def __init__(self, url):
        self.url = url

    def connection(self):
        return closing(http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60))

    def ask(self, path, body=None, headers=None):
        """The response, with its `text`."""
        if body is not None:
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            headers = {"Content-Type": "application/json"} | (headers or {})
        with self.connection() as connection:
            connection.request("GET" if body is None else "POST", path, body, headers or {})
            response = connection.getresponse()
            response.text = response.read().decode()
        return response

    def api(self, route, body=None):
        response = self.ask(f"/api/v1/{route}", body)
        assert response.status == 200, response.text
        return json.loads(response.text)

    @contextmanager
    def events(self, path="/api/v1/stream"):
        """Each event's name and data, as they come."""

        def read():
            for line in response:
                if line.startswith(b"event: "):
                    yield line[7:].decode().strip(), json.loads(response.readline()[6:])

        with self.connection() as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            assert response.readline().startswith(b"retry")
            yield read()


class Served(Client):
    def __init__(self, url, source, batch, waiting):
        super().__init__(url)
        self.source, self.waiting, self._batch = source, waiting, batch

    def play(self, timestamps):
        rows, self.waiting = pd.concat(self.waiting[:timestamps]), self.waiting[timestamps:]
        self.source.after(self._batch.add)(rows)
        self._batch.finish()
        return rows


def messages(table):
    return [json.loads(each) for each in json_rows(table)]
