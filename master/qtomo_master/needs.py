"""What a fit will need, and whether its options suit the data. Both are known before it starts."""

from qtomo_common.dataset import Dataset
from qtomo_common.errors import InputError
from qtomo_common.options import Options
from qtomo_common.paulis import parse_pauli
from qtomo_common.state import State
from qtomo_master.methods.paper import needs as paper

_BYTES_PER_ROW = 80
_VECTORS_PER_ATOM = 24
_LANCZOS_VECTORS = 30
_PROCESS_BYTES = 200 << 20
_FACTOR_BYTES = 256 << 20
_OPTIONS_OF_AUTO = {
    "rank",
    "max_rank",
    "seed",
    "shards",
    "max_sweeps",
    "max_seconds",
    "observables",
}


def default_max_rank(qubits: int) -> int:
    """64 atoms, or as many as keep the factor within 256 MiB, but at least 2."""
    return max(2, min(64, _FACTOR_BYTES // (16 << qubits)))


def memory_needed(qubits: int, rows: int, options: Options) -> int:
    """Estimate the peak bytes of an embedded fit.

    `auto` without a rank is counted at rank 2: it grows further only if the data asks for it.
    """
    if options.method == "auto":
        rank = 1 << qubits if options.rank == "full" else options.rank or 2
        method = 0
    else:
        rank = paper.rank_budget(options, 1 << qubits)
        method = paper.working_memory(qubits, rows, options)
    # The evidence refits any method's state as `auto` would.
    vectors = _VECTORS_PER_ATOM * rank + _LANCZOS_VECTORS
    return _PROCESS_BYTES + _BYTES_PER_ROW * rows + max(method, 8 * vectors << qubits)


def check_request(dataset: Dataset, options: Options, target: State | None) -> None:
    qubits = dataset.qubits
    if isinstance(options.rank, int) and options.rank > 1 << qubits:
        raise InputError(
            f"The rank is {options.rank}, but a state of {qubits} qubits has rank at most "
            f"{1 << qubits}. Use --rank full."
        )
    if target is not None and target.qubits != qubits:
        raise InputError(
            f"The target has {target.qubits} qubits, but the data has {qubits}. "
            "Choose another target, or the matching qubits with --subset."
        )
    for label in options.observables:
        parse_pauli(label, qubits)
    if options.method != "auto":
        paper.check_options(qubits, dataset.measurement.rows, options)
    elif ignored := sorted(options.changed().keys() - _OPTIONS_OF_AUTO):
        raise InputError(
            f"The option {ignored[0]} belongs to the paper's methods, and auto would ignore it. "
            "Leave it out, or add --method atomic."
        )
