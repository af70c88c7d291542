"""Stepping through a program's statements, to list the gates that it calls."""

from collections import ChainMap
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches

from openqasm3 import ast

from qtomo.circuits.gates import KNOWN_GATES
from qtomo.circuits.qasm import limits
from qtomo.circuits.qasm.calls import GLOBAL_PHASE, Call, Modifier
from qtomo.circuits.qasm.expressions import CONSTANTS
from qtomo.circuits.qasm.places import add_line
from qtomo.circuits.qasm.scope import Register, Scope
from qtomo.circuits.qasm.wires import Wires
from qtomo_common.errors import InputError
from qtomo_common.text import printable

BUILT_IN_FILES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc")
_STEPS_A_TURN = 5
_NUMBERS = ast.IntType | ast.UintType | ast.FloatType | ast.AngleType
_WITHOUT_EFFECT = (
    ast.CalibrationDefinition
    | ast.CalibrationGrammarDeclaration
    | ast.CalibrationStatement
    | ast.IODeclaration
    | ast.QuantumNop
)
_CLASSICAL_CONTROL = ast.BranchingStatement | ast.WhileLoop | ast.SwitchStatement


class Interpreter:
    """Writes out loops, definitions and whole registers. It forms no matrix, so it fails fast."""

    def __init__(self, version: int, budget: limits.Budget) -> None:
        self.wires = Wires()
        self._budget = budget
        self._top = Scope(ChainMap({}, CONSTANTS), ChainMap(), version, budget)
        self._definitions: dict[str, ast.QuantumGateDefinition] = {}
        self._open_definitions: list[str] = []

    def calls(self, program: ast.Program) -> list[Call]:
        return self._block(program.statements, self._top)

    def _block(self, statements: Iterable[ast.QASMNode], scope: Scope) -> list[Call]:
        calls: list[Call] = []
        for statement in statements:
            line = statement.span.start_line if statement.span else 1
            try:
                self._budget.spend()
                calls.extend(self._statement(statement, scope, line))
            except InputError as error:
                raise add_line(error, line) from None
        return calls

    def _statement(self, node: ast.QASMNode, scope: Scope, line: int) -> Iterator[Call]:
        match node:
            case ast.QuantumGate():
                yield from self._gate(node.name.name, node.arguments, node, scope, line)
            case ast.QuantumPhase():
                yield from self._gate(GLOBAL_PHASE, [node.argument], node, scope, line)
            case ast.ForInLoop():
                yield from self._loop(node, scope)
            case ast.Box(body=block) | ast.CompoundStatement(statements=block):
                yield from self._block(block, scope.inner({}))
            case (
                ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement(qubit=qubits))
                | ast.ClassicalDeclaration(init_expression=ast.QuantumMeasurement(qubit=qubits))
            ):
                self.wires.measure(self._qubits(qubits, scope), line)
            case ast.QuantumReset():
                self.wires.reset(self._qubits(node.qubits, scope))
            case ast.QuantumBarrier() | ast.DelayInstruction():
                for operand in node.qubits:
                    self._qubits(operand, scope)
            case _:
                self._declaration(node, scope)

    def _loop(self, node: ast.ForInLoop, scope: Scope) -> Iterator[Call]:
        over = node.set_declaration
        values: Sequence[float]
        if isinstance(over, ast.DiscreteSet):
            values = [scope.calculator.typed(node.type, value) for value in over.values]
        else:
            values = scope.calculator.sequence(over)
        limits.check(len(values), limits.MAX_LOOP, "turns of one loop")
        self._budget.spend(_STEPS_A_TURN * len(values))
        kind = int if isinstance(node.type, ast.IntType | ast.UintType) else float
        for value in values:
            yield from self._block(node.block, scope.inner({node.identifier.name: kind(value)}))

    def _declaration(self, node: ast.QASMNode, scope: Scope) -> None:
        match node:
            case ast.QubitDeclaration():
                size = 1 if node.size is None else scope.calculator.whole(node.size)
                scope.declare(node.qubit.name, self.wires.new_register(size))
            case ast.AliasStatement():
                scope.declare(node.target.name, self._qubits(node.value, scope))
            case ast.QuantumGateDefinition():
                if self._definitions.setdefault(node.name.name, node) is not node:
                    raise InputError(f'the gate "{node.name.name}" is defined twice. Rename one.')
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration():
                value = node.init_expression
                if isinstance(value, ast.Expression) and isinstance(node.type, _NUMBERS):
                    scope.numbers[node.identifier.name] = scope.calculator.typed(node.type, value)
                elif isinstance(value, ast.QuantumCallExpression | ast.FunctionCall):
                    raise _unsupported(node)
            case ast.Include():
                if node.filename not in BUILT_IN_FILES:
                    raise InputError(
                        f'"{printable(node.filename[:70])}" is included, but other files are never '
                        f"opened; {', '.join(BUILT_IN_FILES)} are built in. Paste its gate "
                        "definitions in place of this line."
                    )
            case ast.Pragma() if node.command.split()[1:2] not in (["noise"], ["unitary"]):
                pass
            case _ if not isinstance(node, _WITHOUT_EFFECT):
                raise _unsupported(node)

    def _gate(
        self,
        name: str,
        arguments: list[ast.Expression],
        node: ast.QuantumGate | ast.QuantumPhase,
        scope: Scope,
        line: int,
    ) -> Iterator[Call]:
        parameters = tuple(map(scope.calculator.real, arguments))
        modifiers = tuple(_modifier(modifier, scope) for modifier in node.modifiers)
        operands = [self._qubits(operand, scope) for operand in node.qubits]
        controls = sum(modifier.controls for modifier in modifiers)
        if name == GLOBAL_PHASE:
            operands = operands[:controls]
        takes, width = self._signature(name)
        if (len(parameters), len(operands)) != (takes, controls + width):
            raise InputError(
                f'"{name}" is given {len(parameters)} parameter(s) and {len(operands)} qubit(s), '
                f"but takes {takes} and {controls + width}. Correct the call."
            )
        for qubits in _broadcast(operands):
            self._budget.spend(gates=1)
            if not self._open_definitions:
                self.wires.act(qubits)
            yield Call(
                name, parameters, modifiers, qubits, self._body(name, parameters, scope), line
            )

    def _signature(self, name: str) -> tuple[int, int]:
        """Return how many parameters and qubits a gate takes. The file's own definition wins."""
        if name in self._definitions:
            return len(self._definitions[name].arguments), len(self._definitions[name].qubits)
        if name in KNOWN_GATES:
            return KNOWN_GATES[name].parameters, KNOWN_GATES[name].qubits
        if name == GLOBAL_PHASE:
            return 1, 0
        close = get_close_matches(name[:70].lower(), [*self._definitions, *KNOWN_GATES], 1, 0.8)
        hint = f'Did you mean "{close[0]}"? ' if close else ""
        raise InputError(
            f'the gate "{name[:70]}" is not known. {hint}Define it with `gate` before its use, or '
            "decompose the circuit into standard gates before exporting it."
        )

    def _body(self, name: str, values: tuple[float, ...], scope: Scope) -> tuple[Call, ...] | None:
        definition = self._definitions.get(name)
        if definition is None:
            return None
        if name in self._open_definitions:
            raise InputError(f'the gate "{name}" calls itself. Define it by other gates.')
        numbers = dict(zip((a.name for a in definition.arguments), values, strict=True))
        inner = scope.nested(self._top.numbers.new_child(numbers), ChainMap())
        for place, qubit in enumerate(definition.qubits):
            inner.declare(qubit.name, [place])
        self._open_definitions.append(name)
        body = tuple(self._block(definition.body, inner))
        self._open_definitions.pop()
        return body

    def _qubits(self, node: ast.QASMNode, scope: Scope) -> Register:
        if isinstance(node, ast.Identifier) and node.name[0] == "$" and not self._open_definitions:
            return [self.wires.physical_qubit(node.name)]
        qubits = scope.qubits(node)
        self._budget.spend(len(qubits))
        return qubits


def _modifier(node: ast.QuantumGateModifier, scope: Scope) -> Modifier:
    kind = node.modifier.name
    if kind in ("inv", "pow"):
        return Modifier("pow", scope.calculator.real(node.argument) if node.argument else -1.0)
    controls = scope.calculator.whole(node.argument) if node.argument else 1
    if controls < 1:
        raise InputError(f"{kind}({controls}) has no control qubit. Give it at least one.")
    return Modifier(kind, controls)


def _broadcast(operands: list[Register]) -> Iterator[tuple[int, ...]]:
    """Yield the qubits of each gate: whole registers go in step, and single qubits repeat."""
    sizes = {len(operand) for operand in operands} - {1}
    if len(sizes) > 1 or 0 in sizes:
        raise InputError(
            f"a gate is given registers of {' and '.join(map(str, sorted(sizes)))} qubits. "
            "Give it registers of one size, or single qubits."
        )
    for place in range(max(sizes, default=1)):
        qubits = tuple(operand[place % len(operand)] for operand in operands)
        if len(set(qubits)) < len(qubits):
            raise InputError("a gate is given the same qubit twice. Correct the call.")
        yield qubits


def _unsupported(node: ast.QASMNode) -> InputError:
    if isinstance(node, _CLASSICAL_CONTROL):
        return InputError(
            "gates under classical control make no single state. Replace the condition by a "
            "controlled gate, or remove it."
        )
    return InputError(
        "this statement cannot be followed: subroutines, assignments, jumps, and pragmas that "
        "change the state are not read. Write the circuit with gates, `gate` definitions, "
        "constants and `for` loops."
    )
