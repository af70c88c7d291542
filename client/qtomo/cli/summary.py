"""A result in one screen of plain text."""

import textwrap
from collections.abc import Iterator

from qtomo_common.summary import Direct, Summary
from qtomo_common.text import counted

_SHOWN_WEIGHTS = 6
_LABEL_WIDTH = 10


def summary_lines(summary: Summary) -> list[str]:
    lines = []
    for label, text in _rows(summary):
        start = f"{label:<{_LABEL_WIDTH - 1}} "
        lines += textwrap.wrap(text, 80, initial_indent=start, subsequent_indent=" " * _LABEL_WIDTH)
    return lines


def _rows(summary: Summary) -> Iterator[tuple[str, str]]:
    sizes = {"qubit": summary.qubits, "setting": summary.settings, "shot": summary.shots}
    yield "Data", ", ".join(counted(number, noun) for noun, number in sizes.items())
    yield "State", _state(summary)
    for name, figure in summary.headline().items():
        text = f"{figure.fitted:.4f}"
        if figure.interval:
            text += "   95% interval {:.4f} to {:.4f}".format(*figure.interval)
        yield name.capitalize(), text + _direct(figure.direct)
        if figure.no_interval:
            yield "", f"No interval: {figure.no_interval}"
    if scan := summary.parity_scan:
        yield "Scan", f"of {scan.string} and its complement"
        for name, estimate in scan.figures().items():
            yield "", f"{name:<14}{estimate.value:7.4f} +- {estimate.error:.4f}"
    for assumption in summary.assumptions():
        yield "Assumes", assumption
    for label, figure in summary.observables.items():
        yield f"<{label}>", f"{figure.fitted:+.4f}{_direct(figure.direct)}"
    if summary.estimated_error is not None:
        yield "Error", f"about {summary.estimated_error:.2g} of the state's norm"
    if fit := summary.goodness_of_fit:
        p = f"= {fit.p_value:.2g}" if fit.p_value >= 1e-6 else "< 1e-6"
        yield "Fit", f"p {p}: the chance that shot noise alone gives so large a misfit"
    work = f"{counted(summary.sweeps or 0, 'sweep')} in {summary.seconds or 0:.2f} s"
    yield "Run", f"{summary.method}, {summary.stop}, {work}"
    yield "Warnings", ", ".join(warning.code for warning in summary.warnings) or "none"


def _state(summary: Summary) -> str:
    if not summary.rank:
        return "rank 0: maximally mixed"
    weights = " ".join(f"{weight:.3g}" for weight in summary.weights[:_SHOWN_WEIGHTS])
    more = " ..." * (summary.rank > _SHOWN_WEIGHTS)
    return f"rank {summary.rank}, weights {weights}{more}, floor {summary.floor:.3g}"


def _direct(estimate: Direct | None) -> str:
    return f"   direct {estimate.value:.4f} +- {estimate.error:.4f}" if estimate else ""
