"""Files that are written whole or not at all, and read without unpickling."""

import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from qtomo_common.arrays import Array, Arrays
from qtomo_common.errors import InputError, LimitError
from qtomo_common.machine import format_bytes, memory_limit

PARTIAL_SUFFIX = ".partial"

_DAMAGED = (
    ValueError,
    EOFError,
    MemoryError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def atomic_writer(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is complete and on disk."""
    target = Path(path)
    if target.exists() and not target.is_file():
        # A device or a pipe must be written to, not replaced.
        with target.open("wb") as stream:
            yield stream
        return
    target = target.resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    sync_directory(target.parent)


def sync_directory(path: Path) -> None:
    """Make the names in a directory survive a power cut."""
    if os.name == "posix":
        directory = os.open(path, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)


def write_arrays(path: str | os.PathLike[str], arrays: Mapping[str, Array]) -> None:
    named: dict[str, Any] = dict(arrays)
    with atomic_writer(path) as stream:
        np.savez(stream, **named)


def read_arrays(path: str | os.PathLike[str]) -> Arrays:
    """Read an .npz file, or an .npy file as the one array named "array"."""
    try:
        with Path(path).open("rb") as stream:
            loaded = np.load(stream, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return {"array": loaded}
            with loaded:
                size = sum(member.file_size for member in loaded.zip.infolist())
                if size > memory_limit():
                    raise LimitError(
                        f"{path} unpacks to {format_bytes(size)}, more than this machine's memory."
                    )
                return {name: np.asarray(loaded[name]) for name in loaded.files}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from error
    except _DAMAGED as error:
        raise InputError(
            f"{path} is not a NumPy file of plain numbers, or it is damaged. "
            "Write it again with numpy.save or numpy.savez."
        ) from error
