"""tickvar admin, against a real broker and a real worker."""

import json
from contextlib import closing

import msgspec
import numpy as np
import pandas as pd
import pytest
from kafka import KafkaAdminClient
from typer.testing import CliRunner

from tests.rig import Rig, market
from tests.support import SAMPLES, eventually, run_tickvar
from tickvar.cli.main import build
from tickvar.cli.positions_csv import positions_csv
from tickvar.errors import InputError
from tickvar.io.options import ReadOptions
from tickvar.portfolio.input.positions_file import read_positions
from tickvar.stream.kafka.topics import COMPACTED
from tickvar.stream.service.admin.symbols import summarised


def named(rig):
    return ["--brokers", rig.brokers, "--bars-topic", rig.topics.bars, "--forecasts-topic", rig.topics.forecasts]


def desk(rig):
    return [f"--{each}-topic={each}-{rig.topics.bars}" for each in ("positions", "portfolios", "events")]


def admin(command, rig, *more):
    """In this process, which spares a start."""
    return CliRunner().invoke(build(), ["admin", command, *named(rig), *map(str, more)], catch_exceptions=False)


def checked(rig, *more):
    """The status of each result that is not ok."""
    done = admin("check", rig, "--json", *more)
    report = json.loads(done.stdout)
    found = {(each["subject"], each["check"]): each["status"] for each in report["results"] if each["status"] != "ok"}
    assert (done.exit_code, report["sound"]) == ((1, False) if "fault" in found.values() else (0, True))
    return found


def having(status, found):
    return {key for key, each in found.items() if each == status}


def topics_of(rig):
    with KafkaAdminClient(bootstrap_servers=rig.brokers) as client:
        return [name for name in client.list_topics() if rig.topics.bars.removeprefix("bars") in name]


def test_check_before_the_first_start_makes_nothing_and_reads_the_options_of_serve(rig, tmp_path, monkeypatch):
    topics, config = rig.topics, tmp_path / "service.toml"
    assert checked(rig, *desk(rig)).keys() == {(f"group {topics.group}{end}", "permission") for end in ("", "-desk")}
    assert (topics.bars, "replicas") in having("fault", checked(rig, "--replication-factor", 2))
    config.write_text(f'brokers = "{rig.brokers}"\nbars_topic = "{topics.bars}"\nmodel = "garch"\npartitions = 4\n')
    monkeypatch.setenv("TICKVAR_CREATE_TOPICS", "false")
    monkeypatch.setenv("TICKVAR_FORECASTS_TOPIC", topics.forecasts)
    printed = run_tickvar("admin", "check", "--config", config, status=1).stdout
    assert f"no topic {topics.state} that this user may see. Create it with 4 partitions and cleanup.policy" in printed
    assert "Routing is off." in printed
    assert not topics_of(rig)
    with pytest.raises(InputError, match="Give the --group"):
        admin("symbols", rig)


@pytest.mark.parametrize("client", ["kafka-python", "confluent"])
def test_check_names_each_permission_that_is_lacking(broker, rig, client):
    topics, guest = rig.topics, [*broker.flags(user="guest"), "--client", client, "--partitions", 2]
    with closing(rig.clients.admin()) as made:
        made.create(topics.bars, 2, 1, {})
        made.create(topics.state, 1, 1, COMPACTED)
        made.create(topics.symbols, 1, 1, COMPACTED)
        broker.grant("topic", topics.bars, "Write")
        broker.grant("topic", topics.state, "Read", "Write", "DescribeConfigs")
        broker.grant("topic", topics.symbols, "Create")
        broker.grant("topic", topics.forecasts, "Create", "Write")
        assert having("fault", checked(rig, *guest)) == {
            (topics.bars, "permission"),
            (topics.dead_letters, "missing"),
            (topics.state, "partitions"),
            (topics.symbols, "permission"),
            (f"group {topics.group}", "permission"),
            (f"transactional ids {topics.group}-*", "permission"),
        }
        assert len(topics_of(rig)) == 3
        made.grow(topics.state, 2)
        made.create(topics.forecasts, 2, 1, {})
        made.create(topics.dead_letters, 1, 1, {})
    broker.grant("topic", topics.bars, "Read")
    broker.grant("topic", topics.dead_letters, "Write")
    broker.grant("topic", topics.symbols, "Read", "Write", "DescribeConfigs")
    broker.grant("group", topics.group, "Read")
    broker.grant("transactional id", f"{topics.group}-*", "Write")
    optional = [(name, "optional") for name in (topics.bars, topics.forecasts, topics.dead_letters)]
    optional += [(topics.routed, "missing"), (topics.routed, "routing")]
    assert checked(rig, *guest, "--no-create-topics") == dict.fromkeys(optional, "warning")


def test_check_finds_too_few_replicas_before_the_topics_are_made(cluster, tmp_path):
    rig = Rig(cluster.direct, tmp_path)
    assert not having("fault", checked(rig))
    assert having("fault", checked(rig, "--replication-factor", 1)) == {("cluster", "replicas")}
    with closing(rig.clients.admin()) as made:
        made.create(rig.topics.bars, 1, None, {})
    assert (rig.topics.bars, "replicas") in having("fault", checked(rig))


def book_in(path):
    changes = read_positions(path, ReadOptions("UTC"))
    return {(each.portfolio, each.symbol): (each.size, each.is_quantity, each.time) for each in changes}


def test_a_running_service_is_listed_checked_and_kept_from_a_second_one(rig, fixed, tmp_path):
    (book := tmp_path / "book.csv").write_text(
        "portfolio,symbol,quantity,multiplier,value,timestamp\n"
        '-hedge,S0,-3,20,,\n"=a,""b""",S1,,,1234.567,\n007,S0,0.1,,,\n007,S1,5,,,2031-01-01T00:00:00Z\n'
    )
    bars, portfolios = market(4, 30), [*desk(rig), "--positions", book]
    worker = rig.serve(*fixed, *portfolios, "--max-symbols", 3, "--portfolio-wait", 0).ready()
    rig.publish(bars[bars.symbol != "S3"].iloc[:-1])
    rows = rig.forecasts(89).groupby("symbol")
    rig.reader(f"portfolios-{rig.topics.bars}", 1).read(1)
    assert not checked(rig, *portfolios)

    def listed():
        return pd.DataFrame(json.loads(admin("symbols", rig, "--json").stdout)).set_index("symbol")

    table = eventually(lambda: [table] if (table := listed()).bars.sum() == 89 else None)[0]
    assert table.bars.to_dict() == rows.size().to_dict()
    assert pd.to_datetime(table.last_bar).to_dict() == rows.timestamp.max().to_dict()
    assert table.ready.all()
    keyed = rig.reader(rig.topics.bars, 2)
    keyed.read(89)
    assert table.partition.to_dict() == {each.key.decode(): each.partition for each in keyed.messages}

    (printed := tmp_path / "printed.csv").write_bytes(admin("positions", rig, *desk(rig)).stdout_bytes)
    assert book_in(printed) == book_in(book)
    assert '"\'-hedge"' in printed.read_text()

    with pytest.raises(InputError, match=r"no symbol 's2'\. Did you mean 'S2'"):
        admin("retire", rig, "s2", *desk(rig))
    with pytest.raises(InputError, match="'S0' is held by '-hedge', '007'"):
        admin("retire", rig, "S0", *desk(rig))
    assert admin("retire", rig, "S2", *desk(rig)).exit_code == 0
    assert list(listed().index) == ["S0", "S1"]
    rig.publish(bars[bars.symbol == "S3"])
    assert (rig.forecasts(119).symbol == "S3").sum() == 30
    assert "S3" in admin("symbols", rig).stdout

    beside = [*portfolios, "--forecasts-topic", f"other-{rig.topics.forecasts}"]
    assert having("fault", checked(rig, *beside)) == {(f"portfolios-{rig.topics.bars}", "shared")}
    assert not having("fault", checked(rig, *beside, "--share-topics"))
    second = rig.serve(*fixed, *beside)
    assert second.ended() == 2
    second.said(f"portfolios-{rig.topics.bars} is written by another service, the group '{rig.topics.group}'")
    assert worker.metric("interruptions_total") == {"": 0}

    from_journal = listed()
    assert worker.stop() == 0  # which writes snapshots
    pd.testing.assert_frame_equal(listed(), from_journal)


@pytest.mark.parametrize("version", [1, 2])
def test_the_symbols_of_each_releases_state_are_listed(version):
    records = msgspec.msgpack.decode((SAMPLES / f"state-{version}.msgpack").read_bytes())["records"]
    last = market(1, 410).timestamp.max().value
    assert summarised(records) == {"S0": (last, 410, True), "S1": (last, 50, False)}


def positions(*rows):
    table = pd.DataFrame(rows, columns=["portfolio", "symbol", "quantity", "multiplier", "value", "currency"])
    numbers = dict.fromkeys(["quantity", "multiplier", "value"], float)
    return table.astype(numbers).assign(timestamp=pd.DatetimeIndex([pd.NaT] * len(rows), tz="UTC"))


def test_positions_come_back_from_their_csv_to_the_last_digit_or_are_not_printed(tmp_path):
    names = [
        "-hedge",
        "+x",
        "@y",
        "=1+1",
        "0700",
        "1.5",
        "a;b",
        'q"r',
        "NA",
        "null",
        "CASH",
        "TRUE",
        "日本",
        "t'x",
        "1e5",
    ]
    noise, path = np.random.default_rng(0), tmp_path / "book.csv"
    sizes = (noise.normal(size=len(names)) * 10.0 ** noise.integers(-9, 20, len(names))).tolist()
    rows = [(name, name, size, None, None, None) for name, size in zip(names, sizes, strict=True)]
    for own in (rows, *([row] for row in rows), [("a", "B", None, None, 1.234, None)]):
        path.write_bytes(positions_csv(positions(*own)))
        assert {key: each[0] for key, each in book_in(path).items()} == {row[:2]: row[2] or row[4] for row in own}
    assert positions_csv(positions()).count(b"\n") == 1
    assert b"EUR" in positions_csv(positions(("a", "B", 1, None, None, "EUR"), ("a", "C", 1, None, None, "JPY")))
    for name in ("Total", "'=X"):
        with pytest.raises(InputError, match=f"would not read .a: {name}. back"):
            positions_csv(positions(("a", "B", 1, None, None, None), ("a", name, None, None, 5, None)))
