"""A group of real workers, and the faults that can befall one."""

import faulthandler
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import suppress

from tickvar.cli.main import main

CLIENTS = "kafka-python", "confluent"
FEWEST, MOST = 2, 4
SESSION_TIMEOUT = 1.5
FAULTS = "worker killed", "worker left", "worker joined", "worker frozen", "worker cut off", "worker reset"


def _serve(arguments, log):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    faulthandler.register(signal.SIGUSR1, sys.__stderr__)
    faulthandler.enable(sys.__stderr__)
    sys.argv = ["tickvar", *arguments]
    main()


class Workers:
    """Forked from a process that has done the imports and loaded the kernels, since those are most of a start."""

    def __init__(self, name, arguments, folder, relay):
        self._name, self._arguments, self._folder, self._relay = name, arguments, folder, relay
        self.logs, self.running, self.started = {}, [], Counter()
        self._clients, self._struck, self._lock = {}, set(), threading.RLock()
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload([__name__, f"{__package__}.preload"])

    def start(self):
        """With the client that the group has fewer of."""
        with self._lock:
            running = Counter(self._clients[each] for each in self.running)
            client = min(CLIENTS, key=lambda each: (running[each], self.started[each]))
            (log := self._folder / f"{self._name}-{len(self.logs):03}-{client}.log").touch()
            worker = self._context.Process(target=_serve, args=([*self._arguments, "--client", client], log))
            worker.start()
            self.logs[worker], self._clients[worker] = log, client
            self.running.append(worker)
            self.started[client] += 1

    def all_at_work(self):
        for worker in self.running:
            assert worker.is_alive(), f"A worker ended by itself, with {worker.exitcode}: {self.logs[worker]}"
        return all(map(self._at_work, self.running))

    def _at_work(self, worker):
        return "Ready" in self.logs[worker].read_text()

    def strike(self, fault, draw, note):
        """Give the fault that was dealt, or None if no worker is free for it. Several may be under way at once."""
        with self._lock:
            if fault == "worker joined" and len(self.running) < MOST:
                note(fault)
                self.start()
                return fault
            fault = "worker left" if fault == "worker joined" else fault
            free = [each for each in self.running if each not in self._struck]
            if not (free := [each for each in free if fault == "worker killed" or self._at_work(each)]):
                return None
            self._struck.add(victim := draw.choice(free))
        # Some end before the group notices, and some only after another worker has taken over.
        seconds = draw.uniform(0.5, 2.5) * SESSION_TIMEOUT
        note(f"{fault}: {self.logs[victim].name}")
        if fault == "worker frozen":
            os.kill(victim.pid, signal.SIGSTOP)
            time.sleep(seconds)
            os.kill(victim.pid, signal.SIGCONT)
        elif fault in ("worker cut off", "worker reset"):
            with self._relay.cut(victim.pid, reset=fault == "worker reset"):
                time.sleep(seconds)
        else:
            self.end(victim, signal.SIGKILL if fault == "worker killed" else signal.SIGTERM)
        with self._lock:
            self._struck.remove(victim)
            if len(self.running) < FEWEST:
                self.start()
        return fault

    def end(self, worker, number):
        os.kill(worker.pid, number)
        worker.join(120)
        wanted = 0 if number == signal.SIGTERM else -number
        assert worker.exitcode == wanted, f"A worker gave {worker.exitcode}, not {wanted}: {self.logs[worker]}"
        with self._lock:
            self.running.remove(worker)

    def close(self):
        """Any that still runs writes its threads' stacks to its log."""
        for number in (signal.SIGCONT, signal.SIGUSR1, signal.SIGKILL):
            for worker in self.running:
                with suppress(ProcessLookupError):
                    os.kill(worker.pid, number)
            time.sleep(0.3 * bool(self.running))
