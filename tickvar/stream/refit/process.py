"""The parent's side of the refit process: a queue of jobs, and a thread that feeds and supervises the process."""

import bisect
import logging
import math
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

from tickvar.stream.refit.job import Fitted, Job

log = logging.getLogger(__name__)

TIMEOUT = 300.0  # seconds for one fit, which may have to compile its model first
ATTEMPTS = 3
MAX_QUEUED_BYTES = 256 * 2**20
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Answer(NamedTuple):
    outcome: Fitted | str
    seconds: float


class _Queued(NamedTuple):
    fitted_time: int
    job: Job
    answer: Future[Answer]


class RefitProcess:
    """Runs jobs one at a time, the stalest symbol's first. The process starts with the first job, if not before."""

    def __init__(self) -> None:
        self.restarts = 0
        self.owner = os.getpid()
        self._queue: list[_Queued] = []
        self._changed = threading.Condition()
        self._closed = False
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._serve, name="tickvar-refits", daemon=True)

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> None:
        with self._changed:
            if self._thread.ident is None:
                self._thread.start()

    def submit(self, job: Job, fitted_time: int) -> Future[Answer]:
        """Queue a job. A live engine's queue is bounded: when it is full, the freshest symbol's job is cancelled."""
        answer: Future[Answer] = Future()
        with self._changed:
            bisect.insort(self._queue, _Queued(fitted_time, job, answer), key=lambda queued: queued.fitted_time)
            if self._closed:
                answer.cancel()
            elif job.settings.live and (len(self._queue) - 1) * job.window.nbytes > MAX_QUEUED_BYTES:
                self._queue.pop().answer.cancel()
            self.start()
            self._changed.notify()
        return answer

    def close(self) -> None:
        if os.getpid() != self.owner:
            return
        with self._changed:
            self._closed = True
            for queued in self._queue:
                queued.answer.cancel()
            if self._process:
                self._process.kill()
            self._changed.notify()
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join()

    def _serve(self) -> None:
        with suppress(OSError, EOFError):  # the first job will try again
            self._start()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closed)
                if self._closed:
                    break
                queued = self._queue.pop(0)
            if queued.answer.set_running_or_notify_cancel():
                queued.answer.set_result(self._run(queued.job))
        self._stop()

    def _run(self, job: Job) -> Answer:
        """A job whose process dies is run again, so that a replay's numbers do not depend on it."""
        for _ in range(ATTEMPTS):
            overdue = threading.Event()
            try:
                return self._exchange(job, overdue)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._stop()
            if self._closed:
                break
            self.restarts += 1
            log.warning("The refit process %s, and is being restarted.", "hung" if overdue.is_set() else "died")
            if overdue.is_set():
                return Answer("timeout", TIMEOUT)
        return Answer("died", math.nan)

    def _exchange(self, job: Job, overdue: threading.Event) -> Answer:
        process = self._start()
        assert process.stdin
        assert process.stdout

        def give_up() -> None:
            overdue.set()
            process.kill()

        timer = threading.Timer(TIMEOUT, give_up)
        timer.start()
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return Answer(*pickle.load(process.stdout))
        finally:
            timer.cancel()

    def _start(self) -> subprocess.Popen[bytes]:
        # A new interpreter, not multiprocessing: a fork may inherit a held lock; a spawn reruns the user's script.
        with self._changed:
            if self._closed:
                raise EOFError
            if self._process is None:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "tickvar.stream.refit.worker", str(os.getpid())],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                    process_group=0,  # Ctrl-C is the parent's to handle
                )
            return self._process

    def _stop(self) -> None:
        with self._changed:
            process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()
            process.wait()
