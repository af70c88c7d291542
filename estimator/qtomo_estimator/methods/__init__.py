"""The ways to search for a state. Each is one record of `METHODS`.

This loads no NumPy, so that a command's help can list them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from qtomo_common.options import Options
from qtomo_estimator.methods import needs

_OF_ALL = {"method", "rank", "max_rank", "seed", "shards", "max_sweeps", "max_seconds"}
_OF_ALL |= {"observables", "quantities"}
_OF_PAPER = _OF_ALL | {"epsilon", "accept_margin", "lanczos_steps", "step_grid", "stop_window"}
_OF_PAPER |= {"stop_tolerance", "max_oracle_calls", "max_memory_gib"}
_OF_ATOMIC = _OF_PAPER | {"variant", "initial_rank", "rank_penalty", "prune_below"}
_OF_ATOMIC |= {"reweight_every", "refactor_every", "ritz_pairs"}


@dataclass(frozen=True)
class Method:
    name: str
    function: str
    """Where its `fit(run) -> Estimate` is. It is imported only when it is used."""
    options: set[str]
    """The options that it heeds. Any other is refused."""
    memory: Callable[[Options, int, int, int], int]
    """The bytes that its own steps hold, from the options, dimension, rows and rank."""
    check: Callable[[Options, int], None] = lambda options, dimension: None
    """Refuses values of its options that it cannot honour, given the dimension."""
    rank_range: Callable[[Options, int], tuple[int, int]] = needs.paper_rank_range
    """The rank to reserve memory for, and the highest that it may reach, given the dimension."""
    dense: bool = False
    """Whether it forms D×D matrices from its first step."""

    def fit(self, run: Any) -> Any:
        return resolve_name(f"{__name__}.{self.function}")(run)


METHODS = {
    method.name: method
    for method in (
        Method("auto", "auto:fit", _OF_ALL, lambda *_: 0, rank_range=needs.auto_rank_range),
        Method(
            "atomic", "paper.atomic:Atomic.fit", _OF_ATOMIC, needs.atomic_bytes, needs.check_atomic
        ),
        Method(
            "dense-pgd",
            "paper.projected:DenseProjected.fit",
            _OF_PAPER,
            needs.matrix_bytes(8),
            needs.refuse_rank,
            dense=True,
        ),
        Method(
            "lr-pgd",
            "paper.projected:LowRankProjected.fit",
            _OF_PAPER,
            needs.matrix_bytes(4),
            needs.require_rank,
            dense=True,
        ),
        Method(
            "factored-rgd",
            "paper.factored:RiemannianGradient.fit",
            _OF_PAPER,
            needs.factor_bytes,
            needs.require_rank,
        ),
        Method("frank-wolfe", "paper.frank_wolfe:FrankWolfe.fit", _OF_PAPER, needs.lanczos_bytes),
    )
}
