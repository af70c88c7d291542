"""The list of commands. Each imports what is heavy only when it runs."""

from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Annotated

import typer

from qtomo.cli.groups import expand_groups
from qtomo_common import __version__

_PANELS = {
    "Tomography": "fit:fit inspect:inspect report:report simulate:simulate plan:plan",
    "Jobs on a master": (
        "jobs:submit jobs:status jobs:watch jobs:result jobs:cancel jobs:delete jobs:jobs"
    ),
    "Running a cluster": (
        "daemons:master daemons:worker jobs:workers daemons:health certs:certs shard:shard"
    ),
}
_COMMANDS = {
    place.partition(":")[2]: (panel, f"qtomo.cli.{place}")
    for panel, places in _PANELS.items()
    for place in places.split()
}


def build_app(wanted: Sequence[str] = ()) -> typer.Typer:
    """Typer takes long over each option, so a command that is named is the only one built."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in [name for name in wanted if name in _COMMANDS] or _COMMANDS:
        panel, place = _COMMANDS[name]
        app.command(rich_help_panel=panel)(expand_groups(resolve_name(place)))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qtomo {__version__}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Quantum state tomography: counts in, the state out, and how far to trust it."""
