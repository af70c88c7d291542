"""Groups of options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, get_type_hints


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options of the command itself."""
    hints = get_type_hints(command, include_extras=True)
    groups: dict[str, Any] = {}
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        members = [(name, hints[name], parameter.default)]
        if dataclasses.is_dataclass(hints[name]):
            group = groups[name] = hints[name]
            types = get_type_hints(group, include_extras=True)
            own = inspect.signature(group).parameters
            members = [(member, types[member], own[member].default) for member in own]
        parameters += [
            inspect.Parameter(member, parameter.KEYWORD_ONLY, default=default, annotation=hint)
            for member, hint, default in members
        ]

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        command(**values)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in parameters}
    return expanded
