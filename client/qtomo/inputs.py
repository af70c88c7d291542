"""From the arguments of a fit to its inputs, whether it then runs here or on a master."""

from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from qtomo.loading import load
from qtomo.readers import READ_OPTIONS
from qtomo.targets import Target, resolve_target
from qtomo_common.errors import InputError
from qtomo_common.options import Options
from qtomo_estimator.request import Request


def prepare(data: object, target: Target | None, keywords: Mapping[str, Any]) -> Request:
    """Sort keywords into those for reading and those for fitting, then read data and target."""
    if isinstance(data, Request):
        return data
    _require_known(keywords)
    options = Options.of(**{k: v for k, v in keywords.items() if k not in READ_OPTIONS})
    dataset = load(data, **{k: v for k, v in keywords.items() if k in READ_OPTIONS})
    state = None if target is None else resolve_target(target, dataset.qubits)
    return Request(dataset, options, state)


def _require_known(keywords: Mapping[str, Any]) -> None:
    fitting = [field.name for field in fields(Options)]
    for name in sorted(keywords.keys() - {*fitting, *READ_OPTIONS}):
        nearest = get_close_matches(name.lower(), [*fitting, *READ_OPTIONS, "target"], n=1)
        raise InputError(
            f"There is no option {name!r}. Did you mean {nearest[0]!r}?"
            if nearest
            else f"There is no option {name!r}. Those for reading are {', '.join(READ_OPTIONS)}; "
            f"those for fitting are {', '.join(fitting)}."
        )
