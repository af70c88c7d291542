"""What the names mean at one place in a program: numbers, and lists of qubits."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from openqasm3 import ast

from qtomo.circuits.qasm import limits
from qtomo.circuits.qasm.expressions import Calculator
from qtomo_common.errors import InputError

Register = Sequence[int]


@dataclass(frozen=True)
class Scope:
    numbers: ChainMap[str, float]
    registers: ChainMap[str, Register]
    version: int
    budget: limits.Budget
    depth: int = 0

    @property
    def calculator(self) -> Calculator:
        return Calculator(self.numbers, self.version, self.budget)

    def inner(self, numbers: Mapping[str, float]) -> "Scope":
        """Return the scope of a block, which also sees the names around it."""
        return self.nested(self.numbers.new_child(dict(numbers)), self.registers.new_child())

    def nested(self, numbers: ChainMap[str, float], registers: ChainMap[str, Register]) -> "Scope":
        """Return a scope one level deeper, with these names only."""
        limits.check(self.depth + 1, limits.MAX_NESTING, "nested loops and definitions")
        return Scope(numbers, registers, self.version, self.budget, self.depth + 1)

    def declare(self, name: str, register: Register) -> None:
        if name in self.registers.maps[0]:
            raise InputError(f'the register "{name}" is declared twice. Rename one of them.')
        self.registers[name] = register

    def qubits(self, node: ast.QASMNode) -> Register:
        """Return the qubits of a name, an index, a slice or a joining with ++."""
        match node:
            case ast.Identifier(name=name):
                if name not in self.registers:
                    raise InputError(
                        f'there is no qubit or register "{name}" here. Declare it before its use.'
                    )
                found = self.registers[name]
            case ast.IndexedIdentifier():
                found = self.qubits(node.name)
                for index in node.indices:
                    found = self._indexed(found, index)
            case ast.IndexExpression():
                found = self._indexed(self.qubits(node.collection), node.index)
            case ast.Concatenation():
                found = [*self.qubits(node.lhs), *self.qubits(node.rhs)]
                limits.check(len(found), limits.MAX_QUBITS, "qubits")
            case _:
                raise InputError("a qubit is needed here. Name one, such as q[0].")
        return found

    def _indexed(self, register: Register, index: ast.IndexElement) -> Register:
        size = len(register)
        if not isinstance(index, list):
            places = self.calculator.sequence(index, size)
        elif len(index) != 1:
            raise InputError("a register takes one index. For several, write q[{0, 2}].")
        elif isinstance(index[0], ast.RangeDefinition):
            places = self.calculator.sequence(index[0], size)
        else:
            places = [self.calculator.whole(index[0])]
        for place in places:
            if not -size <= place < size:
                raise InputError(
                    f"there is no index {place} in a register of {size}, which counts from 0. "
                    "Correct the index or the register's size."
                )
        self.budget.spend(len(places))
        return [register[place] for place in places]
