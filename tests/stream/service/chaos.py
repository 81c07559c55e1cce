"""A feed through workers that are killed, stopped, added and frozen, and a broker that is restarted."""

import multiprocessing
import os
import random
import signal
import sys
import threading
import time
from collections import Counter

import tickvar
from tests.rig import faults, market
from tests.support import eventually
from tickvar.cli.main import main

SYMBOLS, BARS_A_SEND = 24, 24
# Refits are on, so a kill may fall between new parameters and their snapshot. The first ones need no warm-up.
OPTIONS = "--window", 300, "--refit-every", 300, "--session-timeout", 1.5


def _serve(arguments, log):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    sys.argv = ["tickvar", *arguments]
    main()


class Workers:
    """Real processes, forked from one that has done the imports, since those are most of a start."""

    def __init__(self, rig, fit):
        self.rig, self.arguments, self.logs, self.running = rig, rig.arguments("--params", fit, *OPTIONS), {}, []
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload([__name__, "tickvar.server.app"])

    def start(self):
        log = self.rig.folder / f"chaos-{len(self.logs)}.log"
        log.touch()
        worker = self.context.Process(target=_serve, args=(self.arguments, log))
        worker.start()
        self.logs[worker] = log
        self.running.append(worker)

    def at_work(self):
        assert all(each.is_alive() for each in self.running), [self.logs[each].read_text() for each in self.running]
        return [each for each in self.running if "Ready" in self.logs[each].read_text()]

    def end(self, worker, number):
        os.kill(worker.pid, number)
        worker.join(120)
        self.running.remove(worker)
        assert worker.exitcode == (0 if number == signal.SIGTERM else -number), self.logs[worker].read_text()


def chaos(broker, rig, fit, kills, others, seed, tell=lambda _: None):
    """Give what was done, and the faults found. There are `others` each of joins, leaves and freezes."""
    draw, done, bars = random.Random(seed), Counter(), market(SYMBOLS, 20_000)
    events = ["kill"] * kills + ["join", "leave", "freeze"] * others + ["broker restart"]
    draw.shuffle(events)
    with tickvar.Engine(params=fit, warm_up=300) as engine:  # compiles the kernels once, and not in every worker
        engine.run(bars[bars.symbol == "S0"][:500])
    rig.create_topics()
    workers, reader = Workers(rig, fit), rig.reader(rig.topics.forecasts, rig.partitions)
    sent, sending, finished = 0, threading.Lock(), threading.Event()

    def tables():
        nonlocal sent
        while sent < len(bars) and not finished.wait(0.03):
            with sending:
                yield bars[sent : sent + BARS_A_SEND]
                sent += BARS_A_SEND

    def progress():
        """Wait for a commit that is newer than this call, so that every blow falls on a group at work."""
        now = time.time() * 1000
        eventually(lambda: workers.at_work() and (sent == len(bars) or any(m.timestamp > now for m in reader.poll())))

    feeder = threading.Thread(target=rig.feed, args=(tables(),))
    feeder.start()
    try:
        for _ in range(3):
            workers.start()
        for event in events:
            progress()
            time.sleep(draw.uniform(0, 0.3))
            victim = draw.choice(workers.at_work() if event != "kill" or draw.random() < 0.85 else workers.running)
            if event == "kill":
                workers.end(victim, signal.SIGKILL)
            elif event == "leave":
                workers.end(victim, signal.SIGTERM)
            elif event == "freeze":
                os.kill(victim.pid, signal.SIGSTOP)
                time.sleep(draw.uniform(2.5, 4))
                os.kill(victim.pid, signal.SIGCONT)
            elif event == "broker restart":
                with sending:
                    broker.stop()
                    broker.start()
            while len(workers.running) < (4 if event == "join" else 2 if event == "leave" else 3):
                workers.start()
            done[event] += 1
            tell(f"{sum(done.values())} of {len(events)}: {event}")
        finished.set()
        feeder.join()
        reader.read(sent)
        while workers.running:
            workers.end(eventually(workers.at_work)[0], signal.SIGTERM)
    finally:
        finished.set()
        feeder.join()
        for worker in workers.running:
            worker.kill()
            print(workers.logs[worker].read_text()[-2000:], file=sys.stderr)
    rows, logs = rig.forecasts(sent), "".join(log.read_text() for log in workers.logs.values())
    done |= Counter(
        {
            "bars": sent,
            "fenced off": logs.count("fenced off"),
            "refits": int((rows.groupby("symbol").fit.max() - 1).sum()),
        }
    )
    return done, faults(rows, bars[:sent]) | {
        "dead letters": len(rig.dead_letters()),
        "tracebacks": logs.count("Traceback"),
    }
