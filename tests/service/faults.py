"""The qtomo command, with the faults that FAULT_* variables ask for."""

import os
import signal
import sys
import time
import traceback
from pathlib import Path

from qtomo.cli import main


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def print_stacks(*_):
    stacks = [traceback.format_stack(frame) for frame in sys._current_frames().values()]
    os.write(
        2, "".join([*(line for stack in stacks for line in stack), "End of stacks\n"]).encode()
    )


def disturb_kernels():
    from qtomo_worker.engine import PreparedShard

    execute = PreparedShard.execute
    brake = Path(os.environ["FAULT_BRAKE"])
    delay = float(os.environ.get("FAULT_DELAY", 0))
    fatal = int(os.environ.get("FAULT_FATAL_QUBITS", 0))

    def disturbed(shard, call):
        if shard.measurement.qubits == fatal:
            die()
        if seconds := delay + 0.02 * brake.exists():
            time.sleep(seconds)
        return execute(shard, call)

    PreparedShard.execute = disturbed


def die_writing(name):
    """Die with a job's file written, but not yet under its name."""
    replace = Path.replace
    Path.replace = lambda path, target: die() if target.name == name else replace(path, target)


def run(arguments, variables, output, errors):
    """Be the command, in a forked process."""
    for descriptor, path in ((1, output), (2, errors)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), descriptor)
    os.environ.clear()
    os.environ.update(variables)
    sys.argv = ["qtomo", *arguments]
    signal.signal(signal.SIGUSR1, print_stacks)
    if "FAULT_BRAKE" in variables and arguments[0] == "worker":
        disturb_kernels()
    if name := variables.get("FAULT_DIE_WRITING"):
        die_writing(name)
    main()
