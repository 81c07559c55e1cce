"""Portfolios' money at a glance: all of them in one table, and one in large print."""

from tickvar.portfolio.status import ONE_BAR, money
from tickvar.reporting.document import MISSING, Cell, Table, Tile
from tickvar.reporting.portfolio_tables import Line, Link, Status, measure_name, meter, percent

MAX_LISTED = 300


def as_tree(portfolios: list[Status], most: int) -> list[Status]:
    """Children under their parents, each with its `depth`. If there are over `most`, the deepest are put last."""
    parents = {own["portfolio"]: own["parent"] for own in portfolios}

    def path(name: str) -> list[str]:
        parent = parents[name]
        return [*path(parent), name] if parent in parents and len(parent) < len(name) else [name]

    paths = {name: path(name) for name in parents}
    by_depth = [own | {"depth": len(paths[own["portfolio"]]) - 1} for own in portfolios]
    by_depth.sort(key=lambda own: own["depth"])
    return sorted(by_depth[:most], key=lambda own: paths[own["portfolio"]]) + by_depth[most:]


def first_level(own: Status) -> dict[str, Status]:
    """Its figures at the first level, by the name of their span."""
    figures = (each for each in own["figures"] if each["level"] == own["figures"][0]["level"])
    return {"next bar" if each["horizon"] == ONE_BAR else each["horizon"]: each for each in figures}


def profit(loss: float) -> str:
    """
    >>> profit(-1234.5), profit(20.0), profit(0.0)
    ('+1,234', '-20', '0')
    """
    return "+" * (loss < 0) + money(-loss)


def hierarchy_table(portfolios: list[Status], link: Link) -> Table:
    shown, lines = as_tree(portfolios, MAX_LISTED)[:MAX_LISTED], list[Line]()
    spans, has_limits = first_level(shown[0]), any(own["limits"] for own in shown)
    for own in shown:
        name, figures = own["portfolio"], first_level(own)
        short = name.removeprefix(own["parent"]).lstrip(" /.:>|\\-") if own["depth"] else name
        line: Line = [Cell(short or name, link=link(name), depth=own["depth"], detail=_doubt(own))]
        line += [profit(own["day_loss"])]
        line += [money(figures[span][each]) if span in figures else MISSING for span in spans for each in ("var", "es")]
        meters = [meter(each, measure_name(each["measure"]) + ", partial" * each["partial"]) for each in own["limits"]]
        lines.append(line + [Cell(MISSING, meters=meters)] * has_limits)
    headings = ["portfolio", "the day's\nprofit", *(f"{span}\n{each}" for span in spans for each in ("VaR", "ES"))]
    note = f"In {shown[0]['currency']}. " * bool(shown[0]["currency"])
    note += f"VaR and ES are at {percent(shown[0]['figures'][0])}."
    note += f" Not shown: the {len(portfolios) - MAX_LISTED:,} deepest." * (len(portfolios) > MAX_LISTED)
    return Table("Portfolios", headings + ["limits used"] * has_limits, lines, note)


def _doubt(own: Status) -> str:
    statuses = {each["status"] for each in own["positions"]}
    doubts = {"a symbol is unpriced": "unknown" in statuses, "a symbol is stale": "stale" in statuses}
    return next((words for words, is_so in (doubts | {"not ready": not own["ready"]}).items() if is_so), "")


def money_tiles(own: Status) -> list[Tile]:
    tiles = [Tile("The day's profit", profit(own["day_loss"]), own["currency"] or "")]
    for span, each in first_level(own).items():
        tiles.append(Tile(f"{percent(each)} VaR, {span}", money(each["var"]), f"ES {money(each['es'])}"))
    return [*tiles, Tile("Gross", money(own["gross"]), f"net {money(own['net'])}")]
