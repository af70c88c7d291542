"""The ways to search for a state. Each is one record of `METHODS`.

This loads no NumPy, so that a command's help can list them.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pkgutil import resolve_name
from typing import Any

from qtomo_common.options import Options
from qtomo_estimator.methods import needs

_OF_ALL = {"method", "rank", "max_rank", "seed", "shards", "max_sweeps", "max_seconds"}
_OF_ALL |= {"model", "observables", "quantities"}
_OF_ATOMIC = {field.name for field in fields(Options)}
_OF_PAPER = _OF_ATOMIC - {"variant", "initial_rank", "rank_penalty", "prune_below", "ritz_pairs"}
_OF_PAPER -= {"reweight_every", "refactor_every"}


@dataclass(frozen=True)
class Method:
    name: str
    function: str
    """Where its `fit(run) -> Estimate` is. It is imported only when it is used."""
    memory: Callable[[Options, int, int, int], int]
    """The bytes that its own steps hold, from the options, dimension, rows and rank."""
    options: set[str]
    """The options that it heeds. Any other is refused."""
    rank_range: Callable[[Options, int], tuple[int, int]]
    """The rank to reserve memory for, and the highest that it may reach, given the dimension."""
    check: Callable[[Options, int], None] = lambda options, dimension: None
    """Refuses values of its options that it cannot honour, given the dimension."""
    dense: bool = False
    """Whether it forms D×D matrices from its first step."""

    def fit(self, run: Any) -> Any:
        return resolve_name(f"{__name__}.{self.function}")(run)


_paper = partial(Method, options=_OF_PAPER, rank_range=needs.paper_rank_range)
_ranked = partial(_paper, check=needs.require_rank)
_atomic = partial(_paper, options=_OF_ATOMIC, check=needs.check_atomic)
_unranked = partial(_paper, check=needs.refuse_rank)
_RECORDS = (
    Method("auto", "auto:fit", needs.auto_bytes, _OF_ALL, needs.auto_rank_range),
    _atomic("atomic", "paper.atomic:Atomic.fit", needs.atomic_bytes),
    _unranked("dense-pgd", "paper.projected:DenseProjected.fit", needs.matrices(8), dense=True),
    _ranked("lr-pgd", "paper.projected:LowRankProjected.fit", needs.matrices(4), dense=True),
    _ranked("factored-rgd", "paper.factored:RiemannianGradient.fit", needs.factor_bytes),
    _paper("frank-wolfe", "paper.frank_wolfe:FrankWolfe.fit", needs.lanczos_bytes),
)
METHODS = {method.name: method for method in _RECORDS}
