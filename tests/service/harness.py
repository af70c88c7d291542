"""Real daemons on loopback, for the tests and the benchmarks."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import count

import psutil

import qtomo

_AT_WORK = re.compile(r'qtomo_\w+.(jobs.attempt|service)\.py", line')


def wait_until(condition, seconds=120):
    """Return the condition's first true value."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, f"Still false after {seconds} s: {condition}"
        time.sleep(0.01)
    return value


def environment(**variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("QTOMO_")}
    return inherited | {name: str(value) for name, value in variables.items()}


def spawn(arguments, variables, log_path):
    """Start qtomo as a user would. `forked.Forked` is quicker, and can inject faults."""
    with log_path.open("ab") as log:
        words = [sys.executable, "-m", "qtomo", *arguments]
        return subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=variables
        )


class Daemon:
    def __init__(self, role, flags, log_path, variables, launcher):
        self.role = role
        self._flags = [str(flag) for flag in flags]
        self._log_path = log_path
        self._variables = variables
        self._launcher = launcher
        self._start("127.0.0.1:0")

    def _start(self, listen):
        self._log_path.touch()
        self._log_start = self._log_path.stat().st_size
        arguments = [self.role, "--listen", listen, *self._flags]
        self.process = self._launcher(arguments, environment(**self._variables), self._log_path)
        self._address = None

    @property
    def log(self):
        """What the current process has logged."""
        return self._log_path.read_bytes()[self._log_start :].decode()

    def logged(self, pattern):
        def search():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not ended, self.log
            return match

        return wait_until(search)

    @property
    def address(self):
        self._address = self._address or self.logged(r"listening on ([\d.]+:\d+)")[1]
        return self._address

    def ready(self):
        self.logged("Ready" if self.role == "worker" else "listening")
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self, **variables):
        """Kill it if it still runs, and start it again. A master keeps its port."""
        listen = self.address if self.role == "master" else "127.0.0.1:0"
        self.kill()
        self._variables |= variables
        self._start(listen)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(10) == 0, self.log
        assert "Stopped." in self.log
        assert "Traceback" not in self.log, self.log

    def stacks(self):
        """Return where each of its Python threads is."""
        start = len(self.log)
        self.process.send_signal(signal.SIGUSR1)
        wait_until(lambda: "End of stacks" in self.log[start:])
        return self.log[start:]


class Cluster(ExitStack):
    """Starts daemons in a directory, and kills them on exit."""

    def __init__(self, directory, launcher=spawn):
        super().__init__()
        self.directory = directory
        self.data = directory / "data"
        self.scratch = directory / "tmp"
        self.scratch.mkdir()
        self.brake = directory / "brake"
        """While this file exists, workers are slow, so that a job cannot end before its fault."""
        self.daemons = []
        self._launcher = launcher
        self._numbers = count()

    def start(self, role, *flags, **variables):
        log = self.directory / f"{role}-{next(self._numbers)}.log"
        variables = {"TMPDIR": self.scratch, "FAULT_BRAKE": self.brake} | variables
        daemon = Daemon(role, flags, log, variables, self._launcher)
        self.callback(daemon.kill)
        self.daemons.append(daemon)
        return daemon

    def start_master(self, *flags, tls=None, **variables):
        flags = (*flags, *(("--tls", tls) if tls else ()))
        self.master = self.start("master", "--data-dir", self.data, *flags, **variables)
        self.client = self.enter_context(qtomo.Client(self.master.address, tls=tls))
        return self.master

    def start_worker(self, *flags, **variables):
        return self.start(
            "worker", "--master", self.master.address, "--threads", 1, *flags, **variables
        )

    def alive(self):
        return {worker.address: worker for worker in self.client.workers() if worker.alive}

    def wait_for(self, *workers):
        addresses = {worker.address for worker in workers}
        wait_until(lambda: addresses == self.alive().keys())

    def wait_until_idle(self):
        """Wait until the workers hold nothing of any job."""
        wait_until(lambda: not any(w.shards or w.cached_bytes for w in self.alive().values()))

    def assert_nothing_leaks(self):
        """Once every job has ended, only inputs and results remain."""

        def names():
            return {path.name for path in self.data.glob("jobs/*/*")}

        wait_until(lambda: names() <= {"input.npz", "result.npz"})
        assert {path.name for path in self.data.glob("jobs/*")} == {
            job.id for job in self.client.jobs()
        }
        assert not list(self.scratch.iterdir())
        self.wait_until_idle()
        for daemon in self.daemons:
            if daemon.process.poll() is None:
                assert not psutil.Process(daemon.process.pid).children()
                wait_until(lambda d=daemon: not _AT_WORK.search(d.stacks()))
                assert "Traceback" not in daemon.log, daemon.log
