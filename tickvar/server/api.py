"""The routes under /api/v1, but for the stream. docs/api.md describes them."""

import asyncio
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, TypeVar

import orjson
import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from tickvar.io.writing import json_rows
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.server.data.fields import Row
from tickvar.server.data.history import Histories, unpacked
from tickvar.server.data.portfolios import contributions
from tickvar.server.data.store import Store

Answer = TypeVar("Answer")

DEFAULT_LIMIT, MAX_LIMIT = 100, 2000
MAX_TRADES, MAX_SHOCKS, MAX_NAME = 1000, 500, 1000
MAX_WAITING = 64  # questions to the portfolios

Limit = Annotated[int, Query(ge=0, le=MAX_LIMIT, description="At most so many rows.")]
Offset = Annotated[int, Query(ge=0, description="Rows to skip.")]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME)]


class Page(BaseModel):
    items: list[dict[str, Any]] = Field(description="Rows, with the fields of the Kafka messages.")
    total: int = Field(description="How many there are, on all pages.")


class Refusal(BaseModel):
    detail: str = Field(description="The cause, and the cure.")


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)  # a misspelt key must not pass unseen


class Trade(_Strict):
    """A change of position, as a quantity or as a value. Negative sells."""

    symbol: Name
    portfolio: Name | None = Field(None, description="It may be left out if there is only one.")
    quantity: float | None = None
    value: float | None = None
    multiplier: float | None = None
    currency: Name | None = None
    side: Name | None = None


class WhatIf(_Strict):
    trades: list[Trade] = Field(max_length=MAX_TRADES)

    def answer(self, engine: PortfolioEngine) -> pd.DataFrame:
        return engine.what_if([each.model_dump(exclude_none=True) for each in self.trades])


class Stress(_Strict):
    shocks: dict[Name, float] | None = Field(
        None, min_length=1, max_length=MAX_SHOCKS, description="Simple returns by symbol; or else the book's scenarios."
    )
    propagate: bool = Field(True, description="Other symbols move by their conditional mean.")
    by_position: bool = False

    def answer(self, engine: PortfolioEngine) -> pd.DataFrame:
        return engine.stress(self.shocks, propagate=self.propagate, by_position=self.by_position)


class Questions:
    """Asks the portfolios' engine, off the event loop and one question at a time."""

    def __init__(self, store: Store) -> None:
        self._state, self._thread, self._waiting = store.state, ThreadPoolExecutor(1, "tickvar-questions"), 0

    async def ask(self, question: Callable[[PortfolioEngine], Answer]) -> Answer:
        def answer() -> Answer:
            with self._state.opened() as engine:
                return question(engine)

        if self._waiting >= MAX_WAITING:
            raise HTTPException(429, f"{MAX_WAITING} questions already wait for the portfolios. Try again shortly.")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(answer))
        finally:
            self._waiting -= 1


REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": Refusal, "description": meaning}
    for status, meaning in {
        400: "The Host header is wrong, or the body is unreadable.",
        401: "The token is missing or wrong.",
        404: "There is no such symbol or portfolio.",
        409: "There are no portfolios to ask, or not yet.",
        413: "The body is too large.",
        422: "A parameter, a trade or a shock is wrong.",
        429: "Too many streams or questions at once.",
    }.items()
}


def api_routes(store: Store, questions: Questions) -> APIRouter:
    router = APIRouter(prefix="/api/v1", responses=REFUSALS)
    lookups = Questions(store)  # which need not wait for trades and shocks

    def latest(histories: Histories[Any], limit: int, offset: int) -> Response:
        by_name = dict(histories.by_name)
        chosen = sorted(by_name)[offset : offset + limit]
        return _page([by_name[name].latest() for name in chosen], len(by_name))

    @router.get("/symbols", response_model=Page)
    async def symbols(limit: Limit = DEFAULT_LIMIT, offset: Offset = 0) -> Response:
        """The latest forecast row of each symbol, in order of name."""
        return latest(store.symbols, limit, offset)

    @router.get("/portfolios", response_model=Page)
    async def portfolios(limit: Limit = DEFAULT_LIMIT, offset: Offset = 0) -> Response:
        """The latest row of each portfolio, in order of name."""
        return latest(store.portfolios, limit, offset)

    @router.get("/history", response_model=Page)
    async def history(
        symbol: str | None = None, portfolio: str | None = None, limit: Limit = DEFAULT_LIMIT, offset: Offset = 0
    ) -> Response:
        """Recent rows of one symbol or of one portfolio, the newest first."""
        if (symbol is None) == (portfolio is None):
            raise HTTPException(422, "Give either symbol or portfolio.")
        histories: Histories[Any] = store.symbols if portfolio is None else store.portfolios
        if not (found := histories.by_name.get(name := symbol or portfolio or "")):
            raise _unknown("symbol" if portfolio is None else "portfolio", name)
        packed = list(found.packed)[::-1]
        return _page(unpacked(packed[offset : offset + limit]), len(packed))

    @router.get("/contributions", response_model=Page)
    async def parts(portfolio: str, limit: Limit = DEFAULT_LIMIT, offset: Offset = 0) -> Response:
        """Each position's part in a portfolio's risk now, the largest first."""

        def answer(engine: PortfolioEngine) -> pd.DataFrame:
            if portfolio not in engine.holdings.numbers:
                raise _unknown("portfolio", portfolio)
            return contributions(engine, portfolio)

        return _page_of(await lookups.ask(answer), limit, offset)

    @router.get("/events", response_model=Page)
    async def events(portfolio: str | None = None, limit: Limit = DEFAULT_LIMIT, offset: Offset = 0) -> Response:
        """Recent crossings of limits, of one portfolio or of all, the newest first."""
        found = store.events(portfolio)
        known = {*store.portfolios.by_name, *(each["portfolio"] for each in store.state.statuses)}
        if portfolio is not None and not (found or portfolio in known):
            raise _unknown("portfolio", portfolio)
        return _page(found[offset : offset + limit], len(found))

    @router.post("/what-if", response_model=Page)
    async def what_if(body: WhatIf, limit: Limit = MAX_LIMIT, offset: Offset = 0) -> Response:
        """A row for each portfolio, with its figures now and, ending in `_after`, after the trades. Nothing changes."""
        return _page_of(await questions.ask(body.answer), limit, offset)

    @router.post("/stress", response_model=Page)
    async def stress(body: Stress, limit: Limit = MAX_LIMIT, offset: Offset = 0) -> Response:
        """A row for each portfolio, with its `pnl` under the shocks. Nothing changes."""
        return _page_of(await questions.ask(body.answer), limit, offset)

    return router


def _unknown(kind: str, name: str) -> HTTPException:
    return HTTPException(404, f"There is no {kind} {name[:100]!r}. /api/v1/{kind}s lists them.")


def _page(rows: Iterable[Row | orjson.Fragment], total: int) -> Response:
    return Response(orjson.dumps({"items": rows, "total": total}), media_type="application/json")


def _page_of(table: pd.DataFrame, limit: int, offset: int) -> Response:
    shown = table.iloc[min(offset, len(table)) :][:limit]
    return _page([orjson.Fragment(each) for each in json_rows(shown)] if len(shown) else [], len(table))
