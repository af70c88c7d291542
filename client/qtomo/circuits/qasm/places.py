"""Putting the file and the line in front of an error."""

from collections.abc import Iterator
from contextlib import contextmanager

from qtomo_common.errors import InputError


class _WithLine(str):
    """A message that already starts with its line."""


def add_line(error: InputError, line: int) -> InputError:
    """Name the line, unless an inner statement has named its own."""
    if not isinstance(error.args[0], _WithLine):
        error.args = (_WithLine(f"line {line}: {error.args[0]}"),)
    return error


@contextmanager
def in_file(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        joint = ", " if isinstance(error.args[0], _WithLine) else ": "
        error.args = (f"{name}{joint}{error.args[0]}",)
        raise
