"""Options, the TOML file and the environment. No broker is needed."""

import os

import pytest
import typer

from deploy.broker import free_port
from tests.rig import market
from tests.support import run_tickvar
from tickvar.cli.main import build
from tickvar.errors import InputError
from tickvar.stream.kafka.clients import Cluster
from tickvar.stream.kafka.topics import Topics


@pytest.fixture
def parsed(tmp_path):
    def parse(toml, *arguments, command="serve"):
        (tmp_path / "tickvar.toml").write_text(toml)
        root = typer.main.get_command(build())
        parent = root.make_context("tickvar", [command])
        return (
            root.commands[command]
            .make_context(command, [*arguments, "--config", str(tmp_path / "tickvar.toml")], parent)
            .params
        )

    return parse


def test_flags_override_the_environment_which_overrides_the_file(parsed, monkeypatch):
    monkeypatch.setenv("TICKVAR_GROUP", "environment")
    monkeypatch.setenv("TICKVAR_BARS_TOPIC", "environment")
    monkeypatch.setenv("TICKVAR_CREATE_TOPICS", "false")
    toml = (
        'group = "file"\nbars-topic = "file"\nlevels = [0.95, 0.99]\nplain = true\nwarm_from = ["a", "b"]\nwindow = 500'
    )
    options = parsed(toml, "--group", "flag")
    expected = {"group": "flag", "bars_topic": "environment", "levels": "0.95,0.99", "window": 500}
    assert {name: options[name] for name in expected} == expected
    assert (options["plain"], options["create_topics"], list(map(str, options["warm_from"]))) == (
        True,
        False,
        ["a", "b"],
    )
    assert parsed(toml, "bars.csv", command="publish")["bars_topic"] == "environment"


@pytest.mark.parametrize(
    ("toml", "complaint"),
    [
        ('broker = "a:1"', "unknown key broker. Did you mean brokers"),
        ("[kafka]\nbrokers = 1", "Put every key at the top"),
        ("brokers = ", "cannot be read"),
        ('bars-topic = "a"\nbars_topic = "b"', "twice"),
    ],
)
def test_a_bad_file_is_refused(parsed, toml, complaint):
    with pytest.raises(InputError, match=complaint):
        parsed(toml)


def test_a_misspelt_variable_and_a_value_of_the_wrong_kind_exit_with_2():
    nowhere = "--brokers", f"127.0.0.1:{free_port()}"
    done = run_tickvar("serve", *nowhere, status=2, env=os.environ | {"TICKVAR_MODLE": "garch"})
    assert "Did you mean TICKVAR_MODEL?" in done.stderr
    assert "--window" in run_tickvar("serve", *nowhere, status=2, env=os.environ | {"TICKVAR_WINDOW": "many"}).stderr


@pytest.mark.parametrize(
    ("choices", "complaint"),
    [
        ({"brokers": "desk:open-sesame@127.0.0.1:1"}, "not HOST:PORT"),
        ({"security_protocol": "TLS"}, "Give one of"),
        ({"security_protocol": "SASL_SSL"}, "needs credentials"),
        ({"sasl_password": "open-sesame"}, "of no use with PLAINTEXT"),
        ({"ssl_ca": "ca.pem"}, "does not encrypt"),
        ({"security_protocol": "SSL", "ssl_ca": "missing.pem"}, "missing.pem"),
    ],
)
def test_security_that_cannot_work_is_refused_without_showing_a_secret(choices, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        Cluster(**{"brokers": "127.0.0.1:1"} | choices).check()
    assert "sesame" not in str(refusal.value)


def test_topics_must_have_legal_and_distinct_names():
    with pytest.raises(InputError, match="letters, digits"):
        Topics.named("my bars", "forecasts")
    with pytest.raises(InputError, match="same name"):
        Topics.named("bars", "bars")


def test_publish_says_when_there_is_no_broker(tmp_path):
    market(1, 3).to_parquet(tmp_path / "bars.parquet")
    done = run_tickvar("publish", tmp_path / "bars.parquet", "--brokers", f"127.0.0.1:{free_port()}", status=1)
    assert "cannot be reached" in done.stderr
