"""The names of settings: Pauli bases, Pauli observables and polarisations."""

import re
from collections.abc import Sequence

import numpy as np

from qtomo.readers.decoding.limits import check_qubits
from qtomo.readers.messages import error_at, shown
from qtomo.readers.values import Place
from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.text import counted

POLARISATIONS = "HVDARL"
_DECORATION = re.compile(r"[\s,;_*⊗·/|<>⟨⟩()\[\]'\"]|(?<=[A-Z])-(?=[A-Z])")
_INDEXED = re.compile(r"(?:[XYZI][0-9]{1,5})+")
_PYQUIL_PREFIX = re.compile(r"\A.*\(1\+0j\)\*", re.DOTALL | re.IGNORECASE)


def label_text(label: object) -> str:
    """Return "XZ" for "xz", "X Z", "X⊗Z" or ("X", "Z")."""
    if isinstance(label, list | tuple) and all(isinstance(letter, str) for letter in label):
        label = "".join(label)
    if not isinstance(label, str):
        return ""
    text = label.upper()
    return text if text.isalpha() else _DECORATION.sub("", _PYQUIL_PREFIX.sub("", text))


def is_pauli(label: object) -> bool:
    text = label_text(label)
    return bool(text) and (not text.strip(paulis.LETTERS) or bool(_INDEXED.fullmatch(text)))


def is_polarisation(label: object) -> bool:
    text = label_text(label)
    return bool(text) and not text.strip(POLARISATIONS)


def letter_codes(labels: Sequence[object], alphabet: str, place: Place) -> Array:
    """Return each label's letters as indices into the alphabet, with shape (labels, qubits)."""
    texts = [label_text(label) for label in labels]
    width = len(texts[0])
    check_qubits(width)
    joined = "".join(texts).encode(errors="replace")
    if not width or joined.translate(None, alphabet.encode()) or set(map(len, texts)) != {width}:
        for index, text in enumerate(texts):
            if not text or text.strip(alphabet):
                raise error_at(
                    place(index),
                    f"{shown(labels[index])} is not a setting. Write one of "
                    f"{', '.join(alphabet)} for each qubit.",
                )
            if len(text) != width:
                raise error_at(
                    place(index),
                    f"{shown(labels[index])} names {counted(len(text), 'qubit')}, but "
                    f"{shown(labels[0])} names {width}. Every setting needs the same qubits.",
                )
    codes = joined.translate(bytes.maketrans(alphabet.encode(), bytes(range(len(alphabet)))))
    return np.frombuffer(codes, np.uint8).reshape(len(texts), width)


def pauli_codes(labels: Sequence[object], place: Place, qubits: int = 0) -> Array:
    """Read "XIZ", or "X0 Z2", in which a qubit that is not named carries I."""
    if not any(_INDEXED.fullmatch(label_text(label)) for label in labels[:2]):
        return letter_codes(labels, paulis.LETTERS, place)
    factors = []
    for index, label in enumerate(labels):
        text = label_text(label)
        pairs = re.findall("([XYZI])([0-9]+)", text) if _INDEXED.fullmatch(text) else []
        factors.append({int(qubit): paulis.LETTERS.index(letter) for letter, qubit in pairs})
        if len(factors[-1]) < len(pairs) or not (pairs or set(text) == {"I"}):
            raise error_at(
                place(index), f'{shown(label)} is not a Pauli string such as "X0 Z2". Correct it.'
            )
    width = max(qubits, *(max(named, default=0) + 1 for named in factors))
    check_qubits(width)
    codes = np.full((len(labels), width), paulis.UNREAD, np.uint8)
    for row, named in zip(codes, factors, strict=True):
        row[list(named)] = list(named.values())
    return codes


def polarisation_kets(labels: Sequence[object], r_sign: str, place: Place) -> Array:
    """Return the (labels, photons, 2) amplitudes of H and V, not normalised."""
    turn = 1j if r_sign == "plus" else -1j
    kets = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, turn], [1, -turn]])
    return np.asarray(kets[letter_codes(labels, POLARISATIONS, place)])


def polarisation_note(r_sign: str) -> str:
    sign, other = ("+", "minus") if r_sign == "plus" else ("-", "plus")
    return (
        f"H is |0>, D is (H + V)/√2 and R is (H {sign} iV)/√2. The data cannot confirm the sign "
        f"of R: --r-sign {other} gives the complex conjugate state."
    )
