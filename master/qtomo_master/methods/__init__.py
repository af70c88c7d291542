"""The estimators. They know a `Run` and its oracle, and nothing of gRPC, files or jobs."""

from collections.abc import Callable
from pkgutil import resolve_name

from qtomo_master.run import Estimate, Run

# Named rather than imported, so that a fit loads only the method that it uses.
_METHODS = {
    "auto": "auto:fit",
    "atomic": "paper.atomic:Atomic.fit",
    "dense-pgd": "paper.projected:DenseProjected.fit",
    "lr-pgd": "paper.projected:LowRankProjected.fit",
    "factored-rgd": "paper.factored:Factored.fit",
    "frank-wolfe": "paper.frank_wolfe:FrankWolfe.fit",
}


def method_named(name: str) -> Callable[[Run], Estimate]:
    method: Callable[[Run], Estimate] = resolve_name(f"{__name__}.{_METHODS[name]}")
    return method
