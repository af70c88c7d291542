"""Gathers everything that a result says about how far to trust it."""

from dataclasses import asdict
from typing import Any

from qtomo_common.state import State
from qtomo_master.methods.likelihood import Likelihood
from qtomo_master.run import Estimate, Run


def gather_evidence(run: Run, estimate: Estimate, target: State | None) -> dict[str, Any]:
    likelihood = Likelihood(run.oracle, run.dataset)
    evidence: dict[str, Any] = {
        "loss": likelihood.loss(likelihood.factored(estimate.state)),
        "warnings": [asdict(warning) for warning in run.dataset.source.warnings],
    }
    if target is not None:
        evidence |= {"fidelity": estimate.state.fidelity(target), "fidelity_interval": None}
    return evidence
