from contextlib import closing

import pandas as pd

import tickvar
from tests.rig import Rig, faults, market
from tests.stream.service.chaos import chaos


def test_nothing_is_lost_or_repeated_in_a_short_chaos_run(broker, fit, tmp_path):
    with closing(Rig(broker.address, tmp_path, partitions=4)) as rig:
        done, found = chaos(broker, rig, fit, kills=5, others=1, seed=1)
    assert done["kill"] == 5
    assert done["bars"]
    assert found == dict.fromkeys(found, 0)


def test_the_audit_sees_a_loss_a_repeat_and_a_fresh_start(fit):
    bars = market(1, 600)
    with tickvar.Engine(params=fit, refit_every=0) as engine, tickvar.Engine("garch") as fresh:
        rows, restarted = engine.run(bars), fresh.run(bars[300:])
    assert not any(faults(rows, bars).values())
    assert faults(rows.drop(100), bars)["lost"] == 1
    assert faults(pd.concat([rows, rows[-1:]], ignore_index=True), bars)["repeated"] == 1
    found = faults(pd.concat([rows[:300], restarted], ignore_index=True), bars)
    assert all(found[name] for name in ("wrong counts", "warmed up again", "broken continuity"))
