"""Helpers for error messages that quote the input and say where in it the fault is."""

import reprlib
from collections.abc import Iterator
from contextlib import contextmanager

from qtomo_common.errors import InputError
from qtomo_common.text import printable

RAW_COUNTS = "Pass raw counts, and the calibration in place of mitigated values."
_LONGEST = 70


def shown(value: object) -> str:
    """Quote a value from the input, briefly and harmlessly."""
    if isinstance(value, str):
        return f'"{printable(value[:_LONGEST])}{"..." * (len(value) > _LONGEST)}"'
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge number"
    text = reprlib.repr(value)
    return printable(text[: 2 * _LONGEST]) + "..." * (len(text) > 2 * _LONGEST)


class _Placed(str):
    """A message that already starts with a place."""


def error_at(place: str, message: str) -> InputError:
    return InputError(_Placed(f"{place}: {message}"))


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place in front of any input error raised inside: "file, row 3: what is wrong"."""
    try:
        yield
    except InputError as error:
        message = error.args[0]
        joint = ", " if isinstance(message, _Placed) else ": "
        error.args = (_Placed(f"{place}{joint}{message}"),)
        raise
