"""The values of constant expressions: angles, indices and the bounds of loops."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from openqasm3 import ast

from qtomo.circuits.qasm import limits
from qtomo_common.errors import InputError

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
CONSTANTS |= {"euler": math.e, "ℇ": math.e}

_FUNCTIONS: dict[str, Callable[..., float]] = {
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    **dict.fromkeys(("arcsin", "asin"), math.asin),
    **dict.fromkeys(("arccos", "acos"), math.acos),
    **dict.fromkeys(("arctan", "atan"), math.atan),
    **dict.fromkeys(("log", "ln"), math.log),
    "exp": math.exp,
    "sqrt": math.sqrt,
    "floor": math.floor,
    "ceiling": math.ceil,
    "mod": operator.mod,
}
_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": math.pow,
}


@dataclass(frozen=True)
class Calculator:
    """Works out expressions over these named numbers."""

    numbers: Mapping[str, float]
    version: int
    budget: limits.Budget

    def real(self, node: ast.Expression) -> float:
        return float(self._value(node, whole=False))

    def whole(self, node: ast.Expression) -> int:
        value = self._value(node, whole=True)
        if value != int(value):
            raise InputError(f"{value:g} stands where a whole number is needed. Correct it.")
        return int(value)

    def typed(self, kind: ast.ClassicalType, node: ast.Expression) -> float:
        """Return the value as a variable of this type would hold it."""
        if isinstance(kind, ast.IntType | ast.UintType):
            return int(self._value(node, whole=True))
        return self.real(node) % math.tau if isinstance(kind, ast.AngleType) else self.real(node)

    def sequence(self, node: ast.QASMNode, length: int | None = None) -> range | list[int]:
        """Return the members of a set, or of a range, which includes its end.

        In a register of this length, the ends may be left out or counted from the back.
        """
        if isinstance(node, ast.DiscreteSet):
            return [self.whole(value) for value in node.values]
        if not isinstance(node, ast.RangeDefinition):
            raise InputError("this needs a range such as [0:3], or a set such as {0, 2}.")
        step = 1 if node.step is None else self.whole(node.step)
        if not step or (length is None and (node.start is None or node.end is None)):
            raise InputError("this range never ends. Give both its ends, and a step other than 0.")
        ends = []
        for end, default in zip(
            (node.start, node.end), (0, -1) if step > 0 else (-1, 0), strict=True
        ):
            value = default if end is None else self.whole(end)
            ends.append(value + length if length and value < 0 else value)
        return range(ends[0], ends[1] + (1 if step > 0 else -1), step)

    def _value(self, node: ast.Expression, whole: bool) -> float:
        self.budget.spend()
        try:
            value = self._unchecked(node, whole)
        except InputError:
            raise
        except (ArithmeticError, ValueError, TypeError) as error:
            raise InputError(f"an expression has no value ({error}). Correct it.") from None
        if not abs(value) <= limits.MAX_NUMBER:
            raise InputError(f"a number is beyond ±{limits.MAX_NUMBER:.0e}. Correct it.")
        return value

    def _unchecked(self, node: ast.Expression, whole: bool) -> float:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral():
                return node.value
            case ast.Identifier(name=name):
                if name not in self.numbers:
                    raise InputError(
                        f'"{name}" has no fixed value. Bind every parameter to a number before '
                        "exporting the circuit."
                    )
                return self.numbers[name]
            case ast.UnaryExpression() if node.op.name == "-":
                return -self._value(node.expression, whole)
            case ast.BinaryExpression() if node.op.name in _OPERATORS:
                left, right = self._value(node.lhs, whole), self._value(node.rhs, whole)
                return self._combined(node.op.name, left, right, whole)
            case ast.FunctionCall() if node.name.name in _FUNCTIONS:
                return _FUNCTIONS[node.name.name](*map(self.real, node.arguments))
            case ast.Cast():
                return self.typed(node.type, node.argument)
        raise InputError(
            f"an expression may hold only numbers, constants, {' '.join(_OPERATORS)} and the "
            f"functions {', '.join(_FUNCTIONS)}. Write its value instead."
        )

    def _combined(self, sign: str, left: float, right: float, whole: bool) -> float:
        value = _OPERATORS[sign](left, right)
        if self.version == 2 or not (isinstance(left, int) and isinstance(right, int)):
            return value
        if sign == "/" and left % right and not whole:
            raise InputError(
                f"in OpenQASM 3, {left}/{right} divides whole numbers and drops the remainder. "
                f"Write {left}.0/{right} for the fraction, or int({left}/{right})."
            )
        return int(value) if sign == "/" or value == int(value) else value
