"""The `qtomo` command."""

import atexit
import errno
import gc
import os
import sys

from qtomo_common.errors import InputError, QtomoError

_BAD_PATH = (errno.ENOENT, errno.EACCES, errno.EISDIR, errno.ENOTDIR, errno.ENAMETOOLONG)


def main() -> None:
    # The shards use the cores. BLAS reads this once, when NumPy is first imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting among freshly imported modules, and again at exit, costs as much as a small fit.
    if sys.argv[1:2] not in (["master"], ["worker"]):
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    from qtomo.cli.app import build_app
    from qtomo.cli.output import tell

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        build_app(sys.argv[1:2])(prog_name="qtomo")
    except QtomoError as error:
        tell("error", str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        tell("error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(2 if error.errno in _BAD_PATH else 1)
    except MemoryError:
        tell("error", "The memory ran out. Lower --max-rank, or fit fewer qubits with --subset.")
        sys.exit(1)
