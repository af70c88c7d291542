"""Weighted sums of Pauli strings as text, such as "0.5*XX - YY". This loads no NumPy."""

import re
from collections.abc import Mapping

from qtomo_common.errors import InputError

_TERM = re.compile(
    r"\s*(?P<sign>[-+−]\s*)?"
    r"(?:(?P<weight>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:E[-+]?[0-9]+)?)\s*(?:\*\s*)?)?"
    r"(?P<string>[A-Z]+)\s*"
)
_MAX_WEIGHT = 1e50
"""Its square, in a variance, stays within what a summary may hold."""


def is_pauli_string(label: str) -> bool:
    """Say whether a label is one bare string, and no sum."""
    return label.isalpha()


def parse_pauli_sum(label: str, qubits: int) -> dict[str, float]:
    """Return the weight of each string."""
    text, place = label.upper(), 0
    terms: dict[str, float] = {}
    while place < len(text) or not terms:
        term = _TERM.match(text, place)
        if term is None or (terms and not term["sign"]):
            raise InputError(
                f"The observable {label[:80]!r} cannot be read from {text[place:][:20]!r} on. "
                'Write a Pauli string, or a sum such as "0.5*XX - YY".'
            )
        string, weight = term["string"], float(term["weight"] or 1)
        if len(string) != qubits or string.strip("IXYZ"):
            raise InputError(
                f"The Pauli string {string[:80]!r} must have one of I, X, Y, Z for each of "
                f"{qubits} qubits."
            )
        if weight > _MAX_WEIGHT:
            raise InputError(f"The weight of {string} is beyond {_MAX_WEIGHT:g}. Use other units.")
        sign = 1 if (term["sign"] or "+")[0] == "+" else -1
        terms[string], place = terms.get(string, 0.0) + sign * weight, term.end()
    return terms


def pauli_sum_label(terms: Mapping[str, float]) -> str:
    """Return the text that `parse_pauli_sum` reads back as these weights."""
    words = []
    for string, weight in terms.items():
        size = repr(abs(float(weight))).removesuffix(".0")
        words += ["-" if weight < 0 else "+", string if size == "1" else f"{size}*{string}"]
    return words[0].strip("+") + " ".join(words[1:])
