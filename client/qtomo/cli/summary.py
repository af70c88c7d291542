"""A result in one screen of plain text."""

import textwrap
from collections.abc import Iterator

from qtomo_common.rpc.text import printable
from qtomo_common.summary import Quantity, Summary

_SHOWN_WEIGHTS = 6
_LABEL_WIDTH = 10
_TIE = "\xa0"
"""A space at which no line breaks."""


def summary_lines(summary: Summary) -> list[str]:
    lines = []
    for label, text in _rows(summary):
        start = f"{label:<{_LABEL_WIDTH - 1}} "
        if len(start) > _LABEL_WIDTH:
            lines += _wrapped(printable(label), "")
            start = " " * _LABEL_WIDTH
        lines += _wrapped(text, start)
    return lines


def _wrapped(text: str, start: str) -> list[str]:
    indent = " " * _LABEL_WIDTH
    lines = textwrap.wrap(text, 80, initial_indent=start, subsequent_indent=indent)
    return [line.replace(_TIE, " ") for line in lines]


def _counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (number != 1)}"


def _rows(summary: Summary) -> Iterator[tuple[str, str]]:
    sizes = {"qubit": summary.qubits, "setting": summary.settings, "shot": summary.shots}
    yield "Data", ", ".join(_counted(number, noun) for noun, number in sizes.items())
    yield "State", _state(summary)
    for name, figure in summary.headline().items():
        if name == "purity" and summary.purity_is_undetermined():
            yield "Purity", "not determined by these settings"
        else:
            yield from _figure(name.capitalize(), figure)
    for label, figure in summary.quantities.items():
        yield from _figure(label.capitalize(), figure)
    for label, figure in summary.observables.items():
        yield from _figure(f"<{label}>", figure, "+")
    if summary.interval_caveat:
        yield "", summary.interval_caveat
    if summary.estimated_error is not None:
        yield "Error", f"about {summary.estimated_error:.2g} of the state's norm"
    if fit := summary.goodness_of_fit:
        p = f"= {fit.p_value:.2g}" if fit.p_value >= 1e-6 else "< 1e-6"
        yield "Fit", f"p {p}: the chance that shot noise alone gives so large a misfit"
    work = f"{_counted(summary.sweeps or 0, 'sweep')} in {summary.seconds or 0:.2f} s"
    yield "Run", f"{summary.method}, {summary.stop}, {work}"
    yield "Warnings", ", ".join(warning.code for warning in summary.warnings) or "none"


def _state(summary: Summary) -> str:
    if not summary.rank:
        return "rank 0: maximally mixed"
    weights = " ".join(f"{weight:.3g}" for weight in summary.weights[:_SHOWN_WEIGHTS])
    more = " ..." * (summary.rank > _SHOWN_WEIGHTS)
    return f"rank {summary.rank}, weights {weights}{more}, floor {summary.floor:.3g}"


def _figure(label: str, figure: Quantity, sign: str = "") -> Iterator[tuple[str, str]]:
    """Lead with the fitted value, or with the direct estimate where that overrules it."""
    parts = [f"{figure.fitted:{sign}.4f}"]
    if figure.interval:
        parts.append("95% interval {:.4f} to {:.4f}".format(*figure.interval))
    if direct := figure.overruling():
        parts.append(f"fitted {parts[0]}")
        parts[0] = f"{direct.value:{sign}.4f} +- {direct.error:.4f} direct"
    elif direct := figure.direct:
        parts.append(f"direct {direct.value:.4f} +- {direct.error:.4f}")
    yield label, "   ".join(part.replace(" ", _TIE) for part in parts)
    if figure.no_interval:
        yield "", f"No interval: {figure.no_interval}"
