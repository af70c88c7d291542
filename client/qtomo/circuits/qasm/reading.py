"""From a file, as people and their editors save it, to a circuit."""

import codecs
import os
from pathlib import Path

from qtomo.circuits.circuit import Circuit
from qtomo.circuits.qasm import limits
from qtomo.circuits.qasm.calls import Expander
from qtomo.circuits.qasm.places import in_file
from qtomo.circuits.qasm.program import Interpreter
from qtomo.circuits.qasm.syntax import parse_program
from qtomo_common.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PASTED = str.maketrans("\xa0\u202f“”−", '  ""-', "\ufeff\u200b")
"""What a page or a word processor puts in place of spaces, quotes and minus signs."""


def read_circuit(path: str | os.PathLike[str], qubits: int | None = None) -> Circuit:
    """Return the circuit of an OpenQASM file, which must have so many qubits if they are given."""
    with in_file(os.fspath(path)):
        try:
            with Path(path).open("rb") as stream:
                raw = stream.read(limits.MAX_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"{getattr(error, 'strerror', error)}. Check the path.") from error
        limits.check(len(raw), limits.MAX_BYTES, "bytes")
        return _circuit(_decoded(raw), qubits)


def parse_circuit(text: str, qubits: int | None = None) -> Circuit:
    """Return the circuit of OpenQASM text, as `read_circuit` does for a file."""
    with in_file("The OpenQASM text"):
        limits.check(len(text), limits.MAX_BYTES, "characters")
        return _circuit(text, qubits)


def _circuit(text: str, qubits: int | None) -> Circuit:
    program, version = parse_program(text.translate(_PASTED))
    budget = limits.Budget()
    interpreter = Interpreter(version, budget)
    calls, wires = interpreter.calls(program), interpreter.wires
    if not wires.count:
        raise InputError("it has no qubits. Check that this is the whole circuit.")
    # Physical qubits are not declared, so the last ones may be idle and never named.
    if qubits is not None and (qubits < wires.count if wires.physical else qubits != wires.count):
        raise InputError(
            f"the circuit has {wires.count} qubits, not {qubits}. Idle ones count too, so export "
            "it as it was before it was transpiled for a larger device."
        )
    expander = Expander(budget)
    gates = tuple(gate for call in calls for gate in expander.gates(call) if gate.qubits)
    return Circuit(qubits or wires.count, gates)


def _decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and 4 * raw.count(0) > len(raw):
        encoding = "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # An old code page can change only comments, or make a name that is then refused.
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not text. Export the circuit as OpenQASM 2 or 3.")
    return text
