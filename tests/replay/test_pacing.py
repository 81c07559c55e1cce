import pandas as pd
import pytest

from tickvar.io.read_bars import Chunk
from tickvar.replay import pacing


class Clock:
    now = 100.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def test_bars_come_at_the_chosen_speed_and_a_weekend_is_cut_short(monkeypatch):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    minutes = pd.to_datetime([0, 1, 2, 3, 4000, 4001, 4002, 4003], unit="m", utc=True)
    bars = pd.DataFrame({"timestamp": minutes})
    arrivals = [
        clock.now - 100
        for chunk in pacing.paced([Chunk(bars[:3], 0.4), Chunk(bars[3:], 1.0)], 60)
        for _ in chunk.bars.index
    ]
    assert arrivals == pytest.approx([0, 1, 2, 3, 8, 9, 10, 11])
