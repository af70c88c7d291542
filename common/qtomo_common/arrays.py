"""Array types, the checks that every array from outside passes, and small helpers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qtomo_common.errors import InputError

Array = NDArray[Any]
Arrays = dict[str, Array]

_ACCEPTED_KINDS = {"i": "iub", "u": "iub", "f": "iubf", "c": "iubfc"}
_KIND_NAMES = {"i": "integers", "u": "integers", "f": "real numbers", "c": "numbers"}


def checked(name: str, values: ArrayLike, dtype: type, shape: tuple[int | None, ...]) -> Array:
    """Return finite, contiguous values of this type and shape. None allows any length."""
    kind = np.dtype(dtype).kind
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a rectangular array of {_KIND_NAMES[kind]}.") from error
    if array.size and array.dtype.kind not in _ACCEPTED_KINDS[kind]:
        raise InputError(f"{name} must hold {_KIND_NAMES[kind]}, not {array.dtype}.")
    if array.ndim != len(shape) or any(
        wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    ):
        expected = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{name} has shape {array.shape}, but must have shape ({expected}).")
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name}{place} is not a finite number.")
    return np.asarray(array, dtype, order="C")


def checked_indices(
    name: str, values: ArrayLike, dtype: type, shape: tuple[int | None, ...], bound: int
) -> Array:
    """Return integers in range(bound). The range is checked before narrowing can wrap them."""
    narrow = isinstance(values, np.ndarray) and values.dtype == dtype
    array = checked(name, values, dtype if narrow else np.int64, shape)
    if array.size and (int(array.min()) < 0 or int(array.max()) >= bound):
        place = np.argwhere((array < 0) | (array >= bound))[0]
        raise InputError(
            f"{name}{place.tolist()} is {array[tuple(place)]}, but must lie in 0..{bound - 1}."
        )
    return array.astype(dtype, copy=False)


def packed(digits: Array, radix: int) -> Array:
    """Return each row of digits as one number in this base, with the first digit the highest."""
    weights = radix ** np.arange(digits.shape[1] - 1, -1, -1, dtype=np.int64)
    return np.asarray(np.einsum("mq,q->m", digits, weights))


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return the distinct rows of a table of whole numbers, and each row's index among them.

    Rows too wide to pack into one number are sorted by their bytes. So the order is always
    lexical only if the entries are single bytes or big-endian.
    """
    radix = int(table.max(initial=0)) + 1
    if radix ** table.shape[1] < 2**63:
        keys = packed(table, radix)
    else:
        rows = np.ascontiguousarray(table)
        keys = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    distinct, place = np.unique(keys, return_inverse=True)
    example = np.empty(len(distinct), np.int64)
    example[place] = np.arange(len(table))
    return table[example], place


def required(arrays: Mapping[str, Array], name: str) -> Array:
    if name not in arrays:
        raise InputError(f'The array "{name}" is missing; found: {", ".join(arrays) or "none"}.')
    return arrays[name]


def require_format(arrays: Mapping[str, Array], name: str, known: int, what: str) -> None:
    """Refuse stored arrays whose version, under this name, is not the known one."""
    if (version := checked(name, required(arrays, name), np.int64, ())) != known:
        raise InputError(f"{what} format {version} is not known to this qtomo. Upgrade it.")


def nested(prefix: str, arrays: Mapping[str, Array]) -> Arrays:
    """Prefix every name, so that several groups fit in one flat file or message."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def unnested(prefix: str, arrays: Mapping[str, Array]) -> Arrays:
    start = f"{prefix}/"
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}


def text_to_array(text: str) -> Array:
    return np.frombuffer(text.encode(errors="backslashreplace"), np.uint8)


def array_to_text(array: Array) -> str:
    return array.tobytes().decode(errors="replace")
