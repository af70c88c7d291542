"""The errors of the service, and the one table between errors and status codes."""

import logging
from collections.abc import Iterable

from grpc import StatusCode

from qtomo_common.errors import InputError, LimitError, QtomoError, UnsupportedError
from qtomo_common.text import printable

_MAX_DETAILS = 1500
"""Details travel percent-encoded in metadata, which holds about 8 KB."""
_KIND_KEY = "qtomo-error"

log = logging.getLogger("qtomo")


class NotFoundError(InputError):
    """There is no such job, shard or row vector."""


class ConflictError(InputError):
    """A request id was used before, for something else."""


class JobStateError(QtomoError):
    """The job is not in a state that allows this."""


class StorageError(QtomoError):
    """The master could not read or write its data directory."""


class UnauthenticatedError(QtomoError):
    """The token is missing or wrong."""


class PermissionDeniedError(QtomoError):
    """The credentials are good, but for another role."""


class UnavailableError(QtomoError):
    """The other side cannot be reached just now. The call may be repeated."""


_TABLE: tuple[tuple[type[QtomoError], StatusCode], ...] = (
    (NotFoundError, StatusCode.NOT_FOUND),
    (ConflictError, StatusCode.ALREADY_EXISTS),
    (LimitError, StatusCode.RESOURCE_EXHAUSTED),
    (InputError, StatusCode.INVALID_ARGUMENT),
    (JobStateError, StatusCode.FAILED_PRECONDITION),
    (StorageError, StatusCode.RESOURCE_EXHAUSTED),
    (UnauthenticatedError, StatusCode.UNAUTHENTICATED),
    (PermissionDeniedError, StatusCode.PERMISSION_DENIED),
    (UnavailableError, StatusCode.UNAVAILABLE),
    (UnavailableError, StatusCode.DEADLINE_EXCEEDED),
    (UnavailableError, StatusCode.CANCELLED),
    (QtomoError, StatusCode.INTERNAL),
)


def to_status(error: Exception) -> tuple[StatusCode, str, tuple[tuple[str, str], ...]]:
    """Return the code, the details and the trailing metadata with which to refuse a call."""
    if isinstance(error, MemoryError):
        error = LimitError(f"There is not enough memory. {error}")
    elif not isinstance(error, QtomoError):
        log.error("A call failed unexpectedly.", exc_info=error)
        error = QtomoError(f"An unexpected {type(error).__name__}; the daemon's log has more.")
    kind, code = next(row for row in _TABLE if isinstance(error, row[0]))
    details = printable(str(error)).encode()[:_MAX_DETAILS].decode(errors="ignore")
    return code, details, ((_KIND_KEY, kind.__name__),)


def from_status(
    code: StatusCode, details: str | None, metadata: Iterable[object] | None
) -> QtomoError:
    """Return the error that the other side raised, or that stands for a broken connection."""
    message = printable(details or code.name)
    for kind, _ in _TABLE:
        if (_KIND_KEY, kind.__name__) in list(metadata or ()):
            return kind(message)
    if code == StatusCode.UNIMPLEMENTED:
        return UnsupportedError(
            f"{message} Check that the address is not a worker's in place of the master's, or the "
            "reverse, and that both run the same release."
        )
    # gRPC reports a connection that breaks in mid-write as INTERNAL or UNKNOWN.
    if code in (StatusCode.INTERNAL, StatusCode.UNKNOWN):
        return UnavailableError(message)
    return next((kind for kind, listed in _TABLE if listed == code), QtomoError)(message)
