"""The real commands against Apache Kafka."""

import json
import os
import signal

import pandas as pd
from kafka import KafkaAdminClient, TopicPartition

import tickvar
from tests.rig import assert_same_rows, faults, market, replayed
from tests.support import eventually, run_tickvar


def bar(minute, symbol="A", close=100.0):
    return {"timestamp": f"2024-01-01T00:{minute:02}:00Z", "symbol": symbol, "close": close}


def test_forecasts_equal_a_replays_through_a_kill_and_a_stop(rig, fit, fixed, tmp_path):
    bars = market(5, 1500)
    bars[:6000].to_parquet(tmp_path / "bars.parquet")
    first = rig.serve(*fixed).ready()
    where = "--brokers", rig.brokers, "--bars-topic", rig.topics.bars
    assert json.loads(run_tickvar("publish", tmp_path / "bars.parquet", *where, "--json").stdout)["bars"] == 6000
    rig.forecasts(3000)
    first.kill()
    second = rig.serve(*fixed)
    rig.publish(bars[6000:7000])
    rig.forecasts(7000)
    assert second.stop() == 0
    rig.serve(*fixed)
    rig.publish(bars[7000:])
    assert_same_rows(rig.forecasts(len(bars)), replayed(fit, bars))
    assert rig.dead_letters() == []


def test_state_and_series_follow_a_partition_and_a_woken_worker_is_fenced(rig, fit, fixed):
    bars, symbols = market(8, 400), {f"S{number}" for number in range(8)}
    first = rig.serve(*fixed)
    rig.publish(bars[:800])
    rig.forecasts(800)
    assert set(first.metric("staleness_seconds")) == symbols

    second = rig.serve(*fixed)
    eventually(lambda: len(first.metric("lag_messages")) == len(second.metric("lag_messages")) == 1)
    shares = [set(each.metric("bars_total")) for each in (first, second)]
    assert sorted([*shares[0], *shares[1]]) == sorted(symbols)
    assert all(shares)

    # The frozen worker's fetch is answered meanwhile, so it wakes with bars in hand that are no longer its own.
    first.process.send_signal(signal.SIGSTOP)
    rig.publish(bars[800:2000])
    rig.forecasts(2000)
    assert set(second.metric("bars_total")) == symbols
    first.process.send_signal(signal.SIGCONT)
    rig.publish(bars[2000:])
    assert_same_rows(rig.forecasts(len(bars)), replayed(fit, bars))
    eventually(lambda: list(first.metric("lag_messages").values()) == [0])
    assert first.stop() == second.stop() == 0
    assert len(rig.forecasts(0)) == len(bars)
    assert rig.dead_letters() == []


def test_bad_messages_become_dead_letters_and_block_nothing(rig, fixed):
    worker = rig.serve(*fixed, "--max-symbols", 2, "--metrics-symbols", 1).ready()
    far = bar(0) | {"timestamp": "2200-01-01T00:00:00Z"}
    rig.send(bar(1), b"\xff\x1b[2J", b" " * 600_000, bar(1), bar(0), far, [bar(2), {"close": "x"}, bar(3, close=-1)])
    rig.send(bar(1, "B\x1b[2J"), bar(3))
    assert len(rig.forecasts(4)) == 4
    rig.send(bar(4), bar(4, "C"), partition=1)
    letters = rig.dead_letters(8)
    assert sorted((each["partition"], each["offset"], each["reason"]) for each in letters) == [
        (0, 1, "malformed"),
        (0, 2, "oversized"),
        (0, 3, "repeated_timestamp"),
        (0, 4, "late"),
        (0, 5, "future"),
        (0, 6, "malformed"),
        (0, 6, "nonpositive_price"),
        (1, 1, "too_many_symbols"),
    ]
    assert [json.loads(each["message"]) for each in letters if each["reason"] == "future"] == [far]
    eventually(lambda: sum(worker.metric("dead_letters_total").values()) == 8)
    eventually(lambda: worker.metric("latency_seconds_count") == {"": 5})
    assert worker.metric("bars_total") == {"A": 4}
    assert worker.get("/nothing")[0] == 404
    assert "\x1b" not in worker.log.read_text()


def test_without_a_topic_for_routing_a_symbol_is_not_forked_and_a_rejected_bar_pins_none(rig, fixed):
    rig.create_topics()
    with KafkaAdminClient(bootstrap_servers=rig.brokers) as admin:
        admin.delete_topics([rig.topics.routed])
        eventually(lambda: rig.topics.routed not in admin.list_topics())
    workers = [rig.serve(*fixed, "--no-create-topics") for _ in range(2)]
    eventually(lambda: all(len(each.metric("lag_messages")) == 1 for each in workers))
    workers[0].said("Routing is off")
    rig.send(bar(0, close=-1), partition=0)
    rig.dead_letters(1)
    rig.send(bar(0), partition=1)
    rig.forecasts(1)
    rig.send(bar(1), partition=0)
    assert [each["reason"] for each in rig.dead_letters(2)] == ["nonpositive_price", "wrong_partition"]
    assert len(rig.forecasts(1)) == 1


def test_history_makes_the_first_live_bar_ready_and_other_settings_are_refused(rig, tmp_path):
    bars, options = market(2, 500), ("--model", "garch", "--warm-up", 300, "--refit-every", 0)
    bars[:800].to_parquet(tmp_path / "history.parquet")
    worker = rig.serve(*options, "--warm-from", tmp_path / "history.parquet")
    rig.publish(bars[800:900])
    rig.forecasts(100)
    worker.kill()

    other = rig.serve(*options, "--levels", "0.95")
    assert other.ended() == 2
    other.said(r"was made with levels \[0.99, 0.999\], not \[0.95\]")

    rig.serve(*options)
    rig.publish(bars[900:])
    rows = rig.forecasts(200)
    assert rows.ready.all()
    assert not any(faults(rows, bars[800:]).values())
    with tickvar.Engine("garch", warm_up=300, refit_every=0) as engine:
        figures = ["symbol", "timestamp", "log_return", "var_long_99", "next_es_short_99_9"]
        assert_same_rows(rows[figures], engine.run(bars)[800:][figures])


def test_it_waits_for_the_broker_and_carries_on_after_an_outage(broker, rig, fit, fixed):
    bars = market(3, 200)
    broker.stop()
    try:
        worker, impatient = rig.serve(*fixed), rig.serve(*fixed)
        worker.said("cannot be reached")
        assert worker.get("/readyz")[0] == 503
        assert impatient.stop() == 0
        broker.start()
        worker.ready()
        rig.publish(bars[:300])
        eventually(lambda: worker.metric("latency_seconds_count")[""] == 300)
        broker.stop()
        eventually(lambda: worker.get("/readyz")[0] == 503, 15)
        assert worker.get("/healthz")[0] == 200
    finally:
        broker.stop()
        broker.start()
    worker.ready()
    rig.publish(bars[300:])
    assert_same_rows(rig.forecasts(600), replayed(fit, bars))


def test_tls_and_a_password_work_and_the_password_is_never_shown(broker, rig, fixed, tmp_path):
    config = tmp_path / "tickvar.toml"
    config.write_text(f'security_protocol = "SASL_SSL"\nsasl_username = "desk"\nssl_ca = "{broker.folder}/ca.pem"')
    secure = *fixed, "--brokers", broker.secure_address, "--config", config
    right = rig.serve(*secure, env=os.environ | {"TICKVAR_SASL_PASSWORD": "open-sesame"})
    wrong = rig.serve(*secure, env=os.environ | {"TICKVAR_SASL_PASSWORD": "shut-sesame"})
    rig.publish(market(1, 10))
    assert len(rig.forecasts(10)) == 10
    wrong.said("refused the user name or the password")
    assert wrong.ended() == 2
    assert right.stop() == 0
    assert "sesame" not in right.log.read_text() + wrong.log.read_text()


def test_topics_that_are_missing_or_would_lose_state_are_refused(rig, fixed):
    done = run_tickvar(*rig.arguments(*fixed, "--no-create-topics"), status=2)
    assert f"There is no topic {rig.topics.bars}" in done.stderr
    with KafkaAdminClient(bootstrap_servers=rig.brokers) as admin:
        admin.create_topics([rig.topics.state], wait_for_metadata=True)
    assert "cleanup.policy to compact" in run_tickvar(*rig.arguments(*fixed), status=2).stderr


def test_bars_that_expired_unread_are_reported(rig, fixed):
    worker = rig.serve(*fixed).ready()
    rig.send(bar(0))
    rig.forecasts(1)
    assert worker.stop() == 0
    rig.send(bar(1), bar(2), bar(3))
    with KafkaAdminClient(bootstrap_servers=rig.brokers) as admin:
        admin.delete_records({TopicPartition(rig.topics.bars, 0): 3})
    rig.serve(*fixed).said("2 messages of partition 0 expired unread")
    assert list(pd.DatetimeIndex(rig.forecasts(2).timestamp).minute) == [0, 3]
