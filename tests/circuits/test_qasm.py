"""OpenQASM text against matrices written out here."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import dense
from qtomo import InputError
from qtomo.circuits.gates import KNOWN_GATES, known_matrix
from qtomo.circuits.qasm import parse_circuit, read_circuit
from qtomo_common.errors import LimitError

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
ON, OFF, ONE = np.diag([0, 1]), np.diag([1, 0]), np.eye(2)
X, Z = dense.PAULI["X"], dense.PAULI["Z"]
PAIR = TWO + "// θ = π/3\nqreg q[2];\nry(pi/3) q[0];\ns q[0];\nx q[1];\ncx q[0],q[1];\n"


def turn(label, angle):
    return expm(-0.5j * angle * dense.pauli(label))


def unitary(text):
    return parse_circuit(text).unitary()


def listing(text):
    return [(gate.name, *gate.qubits) for gate in parse_circuit(text).gates]


@pytest.mark.parametrize("name", KNOWN_GATES)
def test_every_known_gate_is_unitary(name, rng):
    gate = KNOWN_GATES[name]
    matrix = known_matrix(name, *rng.normal(size=gate.parameters))
    assert matrix @ matrix.conj().T == pytest.approx(np.eye(2**gate.qubits))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TWO + "qreg q[2]; rx(1/2) q[0];", turn("XI", 0.5)),
        (TWO + "qreg a[1]; qreg b[2]; rzx(0.3) b[1],a[0];", turn("XIZ", 0.3)),
        (TWO + "qreg q[1]; ry(-2^2*ln(2)+3*2^-1^2) q;", turn("Y", 1.5 - 4 * np.log(2))),
        (TWO + "gate g(angle) ctrl,in {rzx(angle/2) in,ctrl;} qreg input[2];"
         "g(1) input[0],input[1];", turn("XZ", 0.5)),
        (TWO + "opaque delay(t) a; qreg q[1]; delay(100.0) q[0]; x() q[0];", X),
        (TWO + "gate rzz(t) a,b { rx(t) b; } qreg q[2]; rzz(1) q[0],q[1];", turn("IX", 1)),
        ('OPENQASM 2.0; include "hqslib1.inc"; qreg q[2]; Rxxyyzz(1,2,3) q[0],q[1];'
         'U1q(1,pi/2) q[1];',
         turn("IY", 1) @ turn("XX", 1) @ turn("YY", 2) @ turn("ZZ", 3)),
        (THREE + "const int n = 5; const float t = π/n; qubit[n/2] q; ry(2*t**2) q[-1];",
         turn("IY", 2 * (np.pi / 5) ** 2)),
        (THREE + "rx(sqrt(2)) $2; delay[20ns] $1; barrier $0;", turn("IIX", 2**0.5)),
        (THREE + "qubit q; for float t in {0.25, 0.5} { rx(t) q; }", turn("X", 0.75)),
        (THREE + "qubit q; inv @ pow(0.5) @ z q;", np.diag([1, -1j])),
        (THREE + "qubit q; pow(-3) @ rx(0.2) q;", turn("X", -0.6)),
        (THREE + "qubit q; ctrl @ gphase(0.4) q; gphase(1);", np.diag([1, np.exp(0.4j)])),
        (THREE + "qubit[2] q; ctrl @ ry(1) q[1], q[0];",
         np.kron(ONE, OFF) + np.kron(turn("Y", 1), ON)),
        (THREE + "qubit[3] q; negctrl @ ctrl @ x q[0], q[1], q[2];", block_diag(ONE, X, ONE, ONE)),
        (THREE + "gate g a { gphase(1); z a; } qubit[2] q; ctrl @ g q[0], q[1];",
         block_diag(ONE, np.exp(1j) * Z)),
    ],
)  # fmt: skip
def test_programs_give_their_matrices(text, expected):
    assert unitary(text) == pytest.approx(expected)


def test_modifiers_reach_into_a_wide_definition():
    start = THREE + "gate g a,b,c,d { ry(1) d; gphase(0.3); cx d,a; rzx(0.4) b,a; t c; }"
    start += "qubit e; qubit[4] q;"
    plain, inverse, root = (
        unitary(f"{start} {call} q[2], q[0], q[3], q[1];")
        for call in ("ctrl @ g e,", "ctrl @ pow(-2) @ g e,", "pow(0.5) @ g")
    )
    wide = np.exp(0.3j) * unitary(f"{start} g q[2], q[0], q[3], q[1];")[:16, :16]
    assert plain == pytest.approx(block_diag(np.eye(16), wide))
    assert inverse @ plain @ plain == pytest.approx(np.eye(32))
    assert root @ root == pytest.approx(np.kron(ONE, wide))


def test_a_defined_gate_is_one_gate_up_to_three_qubits():
    text = TWO + "gate s3 a,b,c { h a; cx a,c; } gate s4 a,b,c,d { s3 d,b,a; x c; } qreg q[4];"
    assert listing(text + "s4 q[3],q[2],q[1],q[0];") == [("s3", 0, 2, 3), ("x", 1)]


def test_registers_slices_and_loops_are_written_out():
    text = """qubit[2] a; qubit[2] b; let ends = a[0] ++ b[1];
        cx a, b; cz b[0], a; h ends; x b[1:-1:0]; y a[{1}];
        for int i in [0:1] for uint j in [i:1] box { swap a[i], b[j]; }"""
    assert listing(THREE + text) == [
        *[("cx", 0, 2), ("cx", 1, 3), ("cz", 2, 0), ("cz", 2, 1), ("h", 0), ("h", 3)],
        *[("x", 3), ("x", 2), ("y", 1), ("swap", 0, 2), ("swap", 0, 3), ("swap", 1, 3)],
    ]


def test_first_resets_and_last_measurements_are_ignored():
    text = """qubit[2] q; bit[2] c; reset q; h q[0]; c[0] = measure q[0]; x q[1];
        barrier q; measure q -> c; bit d = measure q[1]; // x q[0];"""
    assert listing(THREE + text) == [("h", 0), ("x", 1)]


def test_a_hundred_qubits_are_read_without_their_state():
    circuit = parse_circuit(THREE + "qubit[100] q; h q; for int i in [0:98] cz q[i], q[i+1];")
    assert (circuit.qubits, len(circuit.gates)) == (100, 199)
    with pytest.raises(LimitError, match="100 qubits"):
        circuit.vector()


def test_only_physical_qubits_may_be_idle_and_unnamed():
    assert parse_circuit(THREE + "x $0;", 2).vector() == pytest.approx([0, 0, 1, 0])
    with pytest.raises(InputError, match="has 1 qubits, not 2"):
        parse_circuit(THREE + "qubit q; x q;", 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("c = measure q;\nh q[1];", "line 5: .*qubit 1 after its measurement on line 4.*Move"),
        ("h q[0];\nreset q;", "line 5: qubit 0 is reset.*Remove"),
        ("if (c == 1) x q[0];", "line 4: .*classical control.*Replace"),
        ("while (true) { }", "line 4: .*classical control"),
        ('include "mine.inc";', "line 4: .*never opened"),
        ("input float t;\nrx(t) q;", 'line 5: "t" has no fixed value. Bind'),
        ("float t = 1;\nt = 2;", "line 5: .*assignments"),
        ("#pragma braket noise bit_flip(0.1) q[0]\n", "line 4: .*pragmas"),
        ("H q[0];", 'line 4: the gate "H" is not known. Did you mean "h"'),
        ("gate g a {\n rx(1.0/0) a; }\ng q;", "line 5: .*division by zero"),
        ("gate g a { g a; } g q;", "calls itself"),
        ("gate g a { x q[0]; } g q;", 'no qubit or register "q"'),
        ("gate g a { } gate g a { }", "defined twice"),
        ("rx(1/2*pi) q;", "Write 1.0/2"),
        ("rx(1e999) q;", "beyond"),
        ("rx(9**9**9) q;", "no value"),
        ("rx(open(1)) q;", "only numbers"),
        ("rx q;", "0 parameter.*takes 1 and 1"),
        ("x q[2];", "no index 2 in a register of 2"),
        ("cx q[0], q;", "same qubit twice"),
        ("qubit[3] r; cx q, r;", "registers of 2 and 3"),
        ("qubit q;", "declared twice"),
        ("x $0;", "are mixed"),
        ("for int i in [0:0:3] x q;", "never ends"),
        ("x q[0]\nh q;", "line 5: `h q;` is not valid"),
        ("x q; ¤", "line 4: .*stray character"),
        ("/* x q;\nh q;", "line 4: .*not valid"),
    ],
)
def test_refusals_name_the_file_the_line_and_the_remedy(text, message, tmp_path, capsys):
    path = tmp_path / "bad.qasm"
    path.write_text(THREE + "qubit[2] q; bit[2] c;\n" + text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"bad\.qasm, .*{message}"):
        read_circuit(path)
    assert capsys.readouterr().err == ""


LIMITS = {
    "bytes": " " * (5 << 20),
    "statements": "x q;" * 50_001,
    "nested brackets": "rx" + "(" * 40 + "1" + ")" * 40 + " q;",
    "operators": "rx(" + "1+" * 300 + "1) q;",
    "qubits\\.": "qubit[1000000000000] r;",
    "turns of one loop": "for int i in [0:1000000000000] { }",
    "100,000 gates": "gate g a,b,c,d { x a; x b; } pow(1e12) @ g q[0], q[1], q[2], q[3];",
    "steps of work": "qubit[9000] r; for int i in [0:9999] barrier r;",
    "qubits in one gate": "ctrl(8) @ x " + ", ".join(f"q[{k}]" for k in range(9)) + ";",
    "nested loops and definitions": "gate g0 a { x a; }"
    + "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }}" for k in range(60))
    + "g60 q;",
}


@pytest.mark.parametrize("limit", LIMITS)
def test_limits(limit, tmp_path):
    (tmp_path / "large.qasm").write_text(THREE + "qubit[9] q;" + LIMITS[limit])
    with pytest.raises(LimitError, match=limit):
        read_circuit(tmp_path / "large.qasm")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1253"])
def test_files_as_people_save_them(encoding, line_end, tmp_path):
    path = tmp_path / "pair.qasm"
    path.write_bytes(PAIR.replace("\n", line_end).encode(encoding))
    assert read_circuit(path).vector() == pytest.approx([0, 3**0.5 / 2, 0.5j, 0])


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "empty"), (b"QISKIT\x0d\0\1\2", "not text"), (TWO.encode(), "no qubits")],
)
def test_files_that_hold_no_circuit(content, message, tmp_path):
    (tmp_path / "odd.qasm").write_bytes(content)
    with pytest.raises(InputError, match=rf"odd\.qasm: .*{message}"):
        read_circuit(tmp_path / "odd.qasm")
