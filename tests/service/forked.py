"""The qtomo command as a real process, forked from one that has done the slow imports.

The tests start about a hundred, and each would otherwise take two seconds.
"""

import multiprocessing
import os
import signal
import subprocess
import tempfile
from functools import cache
from multiprocessing import forkserver
from pathlib import Path

import pytest

from service import faults
from service.harness import environment


@cache
def _context():
    forkserver.set_forkserver_preload(["pytest", "service.preloaded"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        patch.setenv("GRPC_VERBOSITY", "NONE")
        forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


class Forked:
    """As much of Popen as the tests use. Output is appended to files."""

    def __init__(self, arguments, variables, output, errors=None):
        self._process = _context().Process(
            target=faults.run, args=(arguments, variables, output, errors or output)
        )
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, f"It still runs after {timeout} s."
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def command(*arguments, **variables):
    words = list(map(str, arguments))
    with tempfile.TemporaryDirectory() as folder:
        streams = Path(folder, "out"), Path(folder, "err")
        process = Forked(words, environment(**variables), *streams)
        try:
            status = process.wait(120)
        finally:
            process.kill()
        return subprocess.CompletedProcess(words, status, *(s.read_text() for s in streams))
