"""The ranks, options and memory that the paper's methods need."""

from qtomo_common.errors import InputError, LimitError
from qtomo_common.machine import format_bytes, memory_limit
from qtomo_common.options import Options

DEFAULT_MAX_RANK = 8

_DENSE_MATRICES = {"dense-pgd": 8, "lr-pgd": 4}
"""D×D matrices alive at once: ρ, G, ρ + ηG, and the eigensolver's vectors and work space."""
_OPTIONS_OF_ATOMIC = (
    "variant",
    "initial_rank",
    "rank_penalty",
    "prune_below",
    "reweight_every",
    "refactor_every",
    "ritz_pairs",
)


def rank_budget(options: Options, dimension: int) -> int:
    """Return the fixed rank if there is one, and otherwise R_max."""
    if options.rank == "full":
        return dimension
    return min(options.rank or options.max_rank or DEFAULT_MAX_RANK, dimension)


def first_rank(options: Options, dimension: int) -> int:
    """Return R_0."""
    return min(options.initial_rank or rank_budget(options, dimension), dimension)


def memory_cap(options: Options) -> float:
    return min(options.max_memory_gib * 2**30, memory_limit())


def working_memory(qubits: int, rows: int, options: Options, rank: int | None = None) -> int:
    """Return the bytes that one step holds at this rank, or else at the highest one planned."""
    dimension = 1 << qubits
    rank = rank or max(first_rank(options, dimension), rank_budget(options, dimension))
    vectors, row_vectors = 6 * rank, 8
    if options.method in _DENSE_MATRICES:
        vectors = _DENSE_MATRICES[options.method] * dimension
    elif options.method != "factored-rgd":
        vectors += min(max(options.lanczos_steps, rank), dimension)
        # A refactorisation holds the old responses, and the new ones in two layouts.
        row_vectors += (3 if options.method == "atomic" else 1) * rank
    return 16 * dimension * vectors + 8 * rows * row_vectors


def check_options(qubits: int, rows: int, options: Options) -> None:
    """Refuse what one of the paper's methods cannot honour."""
    method = options.method
    if method in ("lr-pgd", "factored-rgd") and options.rank is None:
        raise InputError(
            f"The method {method} fits a fixed rank. Give one with --rank, or use the method "
            "auto, which chooses it."
        )
    if method == "dense-pgd" and (isinstance(options.rank, int) or options.max_rank):
        raise InputError(
            "The method dense-pgd fits every rank at once. Leave out --rank and --max-rank, or "
            "use the method lr-pgd with --rank."
        )
    if method == "atomic":
        _check_atomic(options, 1 << qubits)
    elif ignored := [name for name in _OPTIONS_OF_ATOMIC if name in options.changed()]:
        raise InputError(
            f"The option {ignored[0]} belongs to the method atomic, and {method} would ignore "
            "it. Leave it out."
        )
    needed, cap = working_memory(qubits, rows, options), memory_cap(options)
    if method in _DENSE_MATRICES and needed > cap:
        raise LimitError(
            f"The method {method} works on 2^{qubits} × 2^{qubits} matrices and would need "
            f"{format_bytes(needed)}, but the limit is {format_bytes(cap)}. Use the method auto, "
            "which forms none."
        )


def _check_atomic(options: Options, dimension: int) -> None:
    budget, first = rank_budget(options, dimension), first_rank(options, dimension)
    if options.variant == "known-rank":
        if options.rank is None:
            raise InputError("The variant known-rank needs that rank. Give it with --rank.")
        if first < budget:
            raise InputError(f"The option initial_rank is {first}, below the rank, {budget}.")
    elif options.rank is not None and first != budget:
        raise InputError(
            f"The option initial_rank is {first}, but the rank is fixed at {budget}. Leave it "
            "out, or choose the variant known-rank to start from more atoms."
        )
    elif first > budget:
        raise InputError(f"The option initial_rank is {first}, above max_rank, {budget}.")
    if min(options.ritz_pairs or 0, dimension) > budget:
        raise InputError(
            f"The option ritz_pairs is {options.ritz_pairs}, above the highest rank, {budget}."
        )
