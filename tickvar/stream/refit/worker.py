"""The refit process: `python -m tickvar.stream.refit.worker PARENT_ID`, with jobs on its standard input."""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
import time
import traceback

PR_SET_PDEATHSIG = 1


def end_with(parent: int) -> None:
    """Wait until the parent is gone, then end this process."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(0)


def main(parent: int) -> None:
    if sys.platform == "linux":  # the kernel ends even a process that is frozen, which the thread cannot
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=end_with, args=(parent,), daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library's stray print must not land among the answers

    gc.disable()  # imports make many lasting objects, and the parent is waiting
    import numpy as np
    import scipy.optimize  # noqa: F401

    from tickvar.filters.volatility.interface import trace_mean
    from tickvar.stream.refit.job import refit

    trace_mean(np.zeros(4), np.zeros(0), np.zeros(0))  # numba imports half of itself when it loads its first kernel
    gc.freeze()
    gc.enable()

    jobs = os.fdopen(0, "rb")
    while jobs.peek(1):
        job = pickle.load(jobs)
        started = time.perf_counter()
        try:
            outcome = refit(job)
        except Exception as error:
            print("tickvar: a refit failed:", *traceback.format_exception_only(error), end="", file=sys.stderr)
            outcome = "failed"
        pickle.dump((outcome, time.perf_counter() - started), answers)
        answers.flush()


if __name__ == "__main__":
    main(int(sys.argv[1]))
