"""The result that users get: the stored one, with plots and a report."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import qtomo_common.result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(qtomo_common.result.Result):
    """A state, the summary that `qtomo fit --json` prints, and views of both."""

    def plot(self, kind: str | None = None) -> Figure:
        """Return one of the report's plots as a Matplotlib figure; by default, the state.

        The kinds are "matrix", "amplitudes", "marginals", "correlations", "spectrum", "noise",
        "predictions", "settings", "ranks" and "convergence".
        """
        from qtomo.report.figures import plot

        return plot(self, kind)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from qtomo.report import write_report

        write_report(self, path)

    def _repr_html_(self) -> str:
        from qtomo.report import render_card

        return render_card(self)
