"""From text to a syntax tree. The parser knows OpenQASM 3, so version 2 is respelled first."""

import re

from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
from antlr4.error.Errors import ParseCancellationException
from openqasm3 import ast
from openqasm3.parser import QASM3ParsingError, QASMNodeVisitor, qasm3Lexer, qasm3Parser  # type: ignore[attr-defined]

from qtomo.circuits.qasm import limits
from qtomo.circuits.qasm.places import add_line
from qtomo_common.errors import InputError, LimitError
from qtomo_common.text import printable

_COMMENT_OR_STRING = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_VERSION = re.compile(r"\s*OPENQASM\s+(\d{1,9})")
_TOKEN = re.compile(r"[\w.]+|\S")
_OPERATORS = frozenset("+-*/%^&|<>=!~@") | {"if", "else", "for", "while"}
_OPAQUE = re.compile(r"\bopaque\s[^;]*(?:;|\Z)")
_DELAY = re.compile(r"\bdelay\s*\([^;]*(?:;|\Z)")
_FREE_IN_VERSION_2 = re.compile(
    r'"[^"\n]*"|\b(angle|array|bit|bool|box|break|cal|case|complex|const|continue|ctrl|def|default'
    r"|defcal|delay|duration|else|end|extern|false|float|for|gphase|im|in|input|int|inv|let|mutable"
    r"|negctrl|nop|output|pow|pragma|qubit|readonly|return|stretch|switch|true|uint|void|while)\b"
)
"""Keywords of version 3, which version 2 allows as names."""


def parse_program(text: str) -> tuple[ast.Program, int]:
    """Return the tree and the major version. Without a version line, qelib1.inc means 2."""
    text = re.sub(r"\r\n?", "\n", text)
    code = _COMMENT_OR_STRING.sub(_without_comment, text)
    if not code.strip():
        raise InputError("it is empty. Export the circuit again.")
    stated = _VERSION.match(code)
    version = int(stated[1]) if stated else 2 if "qelib1.inc" in code else 3
    if version not in (2, 3):
        raise InputError(f"it is OpenQASM {version}. Export the circuit as OpenQASM 2 or 3.")
    _check_size(code)
    try:
        return _parsed(_as_version_3(code) if version == 2 else code), version
    except ParseCancellationException as error:
        raise _syntax_error(text, error.args[0].offendingToken.line) from None
    except QASM3ParsingError as error:
        raise _syntax_error(text, error.line or 1, str(error).partition(": ")[2]) from None
    except (RecursionError, ValueError):
        raise LimitError("a number or a statement in it is too long. Simplify it.") from None


class _Lexer(qasm3Lexer):  # type: ignore[misc]
    def notifyListeners(self, error: Exception) -> None:
        """Stop at a stray character, where the default is to print it and go on."""
        raise QASM3ParsingError("it has a stray character", self._tokenStartLine)


def _parsed(code: str) -> ast.Program:
    """Do as `openqasm3.parse`, but without the look-ahead that costs 8 ms for each gate."""
    parser = qasm3Parser(CommonTokenStream(_Lexer(InputStream(code))))
    parser.removeErrorListeners()
    parser._errHandler = BailErrorStrategy()
    parser._interp.predictionMode = PredictionMode.SLL
    visitor = QASMNodeVisitor()  # type: ignore[no-untyped-call]
    program: ast.Program = visitor.visitProgram(parser.program())
    return program


def _without_comment(match: re.Match[str]) -> str:
    """Keep a string, and leave a comment that is never closed for the parser to refuse."""
    unclosed = match[0].startswith("/*") and not match[0][2:].endswith("*/")
    return "/*" if unclosed else match[0] if match[0][0] == '"' else _blank(match)


def _blank(match: re.Match[str]) -> str:
    """Keep only the line ends, so that later lines keep their numbers."""
    return " " + "\n" * match[0].count("\n")


def _as_version_3(code: str) -> str:
    """Drop `opaque` declarations and Qiskit's opaque delay, write ^ as **, and rename keywords."""
    code = _DELAY.sub(_blank, _OPAQUE.sub(_blank, code)).replace("^", "**")
    return _FREE_IN_VERSION_2.sub(lambda match: match[0] + "__" * bool(match[1]), code)


def _check_size(code: str) -> None:
    """Refuse at once what the parser would take minutes over."""
    limits.check(code.count(";"), limits.MAX_STATEMENTS, "statements")
    tokens = depth = operators = 0
    for number, line in enumerate(code.split("\n"), 1):
        try:
            for token in _TOKEN.findall(line):
                tokens += 1
                if token in "([{":
                    depth += 1
                    limits.check(depth, limits.MAX_NESTING, "nested brackets")
                elif token in ")]}":
                    depth -= 1
                elif token == ";":
                    operators = 0
                elif token in _OPERATORS:
                    operators += 1
                    limits.check(operators, limits.MAX_OPERATORS, "operators in one statement")
            limits.check(tokens, limits.MAX_TOKENS, "words and signs")
        except InputError as error:
            raise add_line(error, number) from None


def _syntax_error(text: str, number: int, reason: str = "") -> InputError:
    lines = text.rstrip().split("\n")
    number = min(number, len(lines))
    line = lines[number - 1].strip()
    shown = printable(line[:70]) + "..." * (len(line) > 70)
    detail = f" ({printable(reason[:200])})" if reason else ""
    refusal = InputError(
        f"`{shown}` is not valid OpenQASM{detail}. Check this line and the end of the one before, "
        "or export the circuit again."
    )
    return add_line(refusal, number)
