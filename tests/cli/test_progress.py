import io
import itertools

import pytest

from qtomo import progress
from qtomo_master.run import Progress


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_a_bar_on_a_terminal_only(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress.time, "monotonic", itertools.count().__next__)
    with progress.progress_bar() as update:
        update(Progress("trying rank 2", 17))
    assert ("trying rank 2: 17 sweeps" in screen.getvalue()) == terminal
