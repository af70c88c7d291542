"""The ranks, memory and options that each method needs. All are known before it starts."""

from collections.abc import Callable

from qtomo_common.errors import InputError
from qtomo_common.options import Options

PAPER_MAX_RANK = 8
_FACTOR_BYTES = 256 << 20


def auto_rank_range(options: Options, dimension: int) -> tuple[int, int]:
    """An open rank is counted as 2, since it grows further only if the data asks for it.

    By default it may reach 64, or as much as keeps the factor within 256 MiB.
    """
    if options.rank is not None:
        return (rank_budget(options, dimension),) * 2
    default = max(2, min(64, _FACTOR_BYTES // (16 * dimension)))
    return 2, min(options.max_rank or default, dimension)


def paper_rank_range(options: Options, dimension: int) -> tuple[int, int]:
    budget = rank_budget(options, dimension)
    return max(budget, first_rank(options, dimension)), budget


def rank_budget(options: Options, dimension: int) -> int:
    """Return the fixed rank if there is one, and otherwise the paper's R_max."""
    if options.rank == "full":
        return dimension
    return min(options.rank or options.max_rank or PAPER_MAX_RANK, dimension)


def first_rank(options: Options, dimension: int) -> int:
    """Return the paper's R_0."""
    return min(options.initial_rank or rank_budget(options, dimension), dimension)


def auto_bytes(options: Options, dimension: int, rows: int, rank: int) -> int:
    """A noisy state holds four D×D matrices at once, or beyond 12 qubits four factors as large.

    Like a higher rank, that is not reserved unless it is asked for.
    """
    return 4 * min(16 * dimension**2, _FACTOR_BYTES) if options.model == "noisy" else 0


def factor_bytes(options: Options, dimension: int, rows: int, rank: int) -> int:
    """Six copies of the factor and eight row vectors."""
    return 96 * dimension * rank + 64 * rows


def lanczos_bytes(options: Options, dimension: int, rows: int, rank: int) -> int:
    """Those, a Lanczos basis, and each atom's probabilities."""
    basis = min(max(options.lanczos_steps, rank), dimension)
    return factor_bytes(options, dimension, rows, rank) + 16 * dimension * basis + 8 * rows * rank


def atomic_bytes(options: Options, dimension: int, rows: int, rank: int) -> int:
    """A refactorisation also holds the new atoms' probabilities, in two layouts."""
    return lanczos_bytes(options, dimension, rows, rank) + 16 * rows * rank


def matrices(matrices: int) -> Callable[[Options, int, int, int], int]:
    """So many D×D matrices live at once: ρ, G, ρ + ηG and the eigensolver's work space."""
    return lambda options, dimension, rows, rank: 16 * matrices * dimension**2 + 64 * rows


def require_rank(options: Options, dimension: int) -> None:
    if options.rank is None:
        raise InputError(
            f"The method {options.method} fits a fixed rank. Give one with --rank, or use the "
            "method auto, which chooses it."
        )


def refuse_rank(options: Options, dimension: int) -> None:
    if isinstance(options.rank, int) or options.max_rank:
        raise InputError(
            f"The method {options.method} fits every rank at once. Leave out --rank and "
            "--max-rank, or use the method lr-pgd with --rank."
        )


def check_atomic(options: Options, dimension: int) -> None:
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
