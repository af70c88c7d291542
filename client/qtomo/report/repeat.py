"""The command that repeats a fit."""

import shlex
from typing import Any

from qtomo.report.facts import Facts, visible

_MOST_LISTED = 100


def command(facts: Facts) -> str:
    """Return a shell command or, for data that came from no file, a Python call.

    Every value is quoted, so a file's name stays a name when the command is pasted.
    """
    # The number of shards fixes the order of the sums, and so the last bits.
    options = facts.options | ({"shards": int(facts.shards)} if facts.shards else {})
    if not facts.files:
        keywords = [f"{name}={visible(repr(value))}" for name, value in options.items()]
        target = ["target=target"] if facts.fidelity else []
        return f"qtomo.fit({', '.join(['data', *target, *keywords])})"
    words = [f"./{name}" if name.startswith("-") and name != "-" else name for name in facts.files]
    words = _shortened(words)
    inputs = facts.inputs or ({"target": "STATE"} if facts.fidelity else {})
    for name, value in (inputs | options).items():
        words += _flags(name, value)
    return shlex.join(["qtomo", "fit", *map(visible, words)])


def _flags(name: str, value: Any) -> list[str]:
    if name == "observables":
        return _shortened([f"--observable={label}" for label in value])
    flag = name.replace("_", "-")
    if value is False:
        return [f"--no-{flag}"]
    return [f"--{flag}", ",".join(map(str, value)) if isinstance(value, tuple) else str(value)]


def _shortened(words: list[str]) -> list[str]:
    return words[:_MOST_LISTED] + ["…"] * (len(words) > _MOST_LISTED)
