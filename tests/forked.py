"""The real command in a process of its own, forked from one that has done the imports, which are most of a start."""

import multiprocessing
import os
import signal
import subprocess
import sys

IMPORTS = ["tickvar.cli.main", "tickvar.replay.driver", "tickvar.reporting.summary", "tickvar.portfolio.live.worker"]
IMPORTS += ["tickvar.stream.service.worker", "tickvar.evaluation.backtest", "tickvar.server.probes", "kafka"]

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload([__name__, *IMPORTS])


def _main(arguments, stdout, stderr, cwd, environment):
    from tickvar.cli.main import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate((stdout, stderr), 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), number)
    sys.argv = ["tickvar", *arguments]
    main()


class Forked:
    """As much of `subprocess.Popen` as the tests use. Output is added to the files `stdout` and `stderr`."""

    def __init__(self, arguments, stdout, stderr, cwd=None):
        given = list(map(str, arguments)), stdout, stderr, os.fspath(cwd or "."), dict(os.environ)
        self._process = _context.Process(target=_main, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            self.kill()
            raise subprocess.TimeoutExpired("tickvar", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
