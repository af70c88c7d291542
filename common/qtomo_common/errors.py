"""The errors that a user can cause or meet."""


class QtomoError(Exception):
    """A failure whose message says where, what and what to do. Commands exit with status 1."""


class UnsupportedError(QtomoError):
    """The other side is of a release that does not have this call."""


class InputError(QtomoError, ValueError):
    """The data or the options are wrong. Commands exit with status 2."""


class LimitError(InputError):
    """The request is past a stated limit; the message gives the figure it would need."""
