"""A progress bar on stderr, for work that takes long enough to want one."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qtomo_estimator.run import Progress

_QUIET_SECONDS = 0.5


@contextmanager
def progress_bar(enabled: bool = True) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback. Off a terminal it prints nothing."""
    shown_from = time.monotonic() + _QUIET_SECONDS
    enabled = enabled and sys.stderr is not None and sys.stderr.isatty()
    show: Callable[[str], None] | None = None

    with ExitStack() as stack:

        def update(progress: Progress) -> None:
            nonlocal show
            if enabled and time.monotonic() >= shown_from:
                show = show or _open_bar(stack)
                show(f"{progress.stage}: {progress.sweeps} sweeps")

        yield update


def _open_bar(stack: ExitStack) -> Callable[[str], None]:
    from rich import progress
    from rich.console import Console

    # The number of sweeps is not known in advance, so the bar pulses.
    bar = progress.Progress(
        progress.BarColumn(bar_width=20),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = stack.enter_context(bar).add_task("", total=None)
    return lambda text: bar.update(task, description=text)
