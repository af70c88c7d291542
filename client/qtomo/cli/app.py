"""The list of commands. Each imports what is heavy only when it runs."""

from typing import Annotated

import typer

from qtomo.cli import certs, daemons, fit, inspect, jobs, plan, report, shard, simulate
from qtomo.cli.groups import expand_groups
from qtomo_common import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_PANELS = {
    "Tomography": (fit.fit, inspect.inspect, report.report, simulate.simulate, plan.plan),
    "Jobs on a master": (
        jobs.submit,
        jobs.status,
        jobs.watch,
        jobs.result,
        jobs.cancel,
        jobs.delete,
        jobs.jobs,
    ),
    "Running a cluster": (
        daemons.master,
        daemons.worker,
        jobs.workers,
        daemons.health,
        certs.certs,
        shard.shard,
    ),
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(expand_groups(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qtomo {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Quantum state tomography: counts in, the state out, and how far to trust it."""
