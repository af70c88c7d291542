"""Mix-ups that no counts can reveal, but a target can: reversed qubits, and the sign of Y."""

from qtomo_common.state import State

_TELLING_GAIN = 0.25


def convention_hints(state: State, target: State, fidelity: float) -> list[str]:
    """Return a note if the state matches the target far better under another convention."""
    if fidelity > 1 - _TELLING_GAIN:
        return []
    mirrored = target.reduced(range(target.qubits)[::-1])
    others = {
        "the qubits in reverse order": mirrored,
        "the opposite sign of Y": _conjugate(target),
        "the qubits in reverse order and the opposite sign of Y": _conjugate(mirrored),
    }
    fidelities = {name: state.fidelity(other) for name, other in others.items()}
    # Rounded, so that the simplest of equal explanations is named.
    name = max(fidelities, key=lambda name: round(fidelities[name], 6))
    if fidelities[name] < max(0.5, fidelity + _TELLING_GAIN):
        return []
    return [
        f"The fidelity would be {fidelities[name]:.3f} with {name}. Check the conventions of the "
        "target and the counts: qubit 0 is leftmost, and outcome 0 of Y is |0> + i|1>."
    ]


def _conjugate(state: State) -> State:
    return State(state.weights, state.atoms.conj(), state.floor)
