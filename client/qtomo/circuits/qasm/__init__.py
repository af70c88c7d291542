"""Reading OpenQASM 2 and 3: file → text → syntax tree → calls of gates → matrices.

The parser takes a while to load, so import this package only when there is a file to read.
"""

from qtomo.circuits.qasm.reading import parse_circuit, read_circuit

__all__ = ["parse_circuit", "read_circuit"]
