"""From the arguments of a fit to its inputs, whether it then runs here or on a master."""

from collections.abc import Mapping
from typing import Any

from qtomo.loading import load
from qtomo.readers import READ_OPTIONS
from qtomo.targets import Target, resolve_target
from qtomo_common.options import Options
from qtomo_estimator.request import Request


def prepare(data: object, target: Target | None, keywords: Mapping[str, Any]) -> Request:
    """Sort keywords into those for reading and those for fitting, then read data and target."""
    if isinstance(data, Request):
        return data
    options = Options.of(**{k: v for k, v in keywords.items() if k not in READ_OPTIONS})
    dataset = load(data, **{k: v for k, v in keywords.items() if k in READ_OPTIONS})
    state = None if target is None else resolve_target(target, dataset.qubits)
    return Request(dataset, options, state)
