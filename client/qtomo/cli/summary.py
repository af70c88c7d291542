"""A result in one screen of plain text."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

_SHOWN_WEIGHTS = 6
_LABEL_WIDTH = 10


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    lines = []
    for label, text in _rows(summary):
        start = f"{label:<{_LABEL_WIDTH - 1}} "
        lines += textwrap.wrap(text, 80, initial_indent=start, subsequent_indent=" " * _LABEL_WIDTH)
    return lines


def _counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (number != 1)}"


def _rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    sizes = (_counted(summary[f"{noun}s"], noun) for noun in ("qubit", "setting", "shot"))
    yield "Data", ", ".join(sizes)
    yield "State", _state(summary)
    for name in ("fidelity", "purity"):
        if name in summary:
            interval = summary.get(f"{name}_interval")
            text = f"{summary[name]:.4f}"
            if interval:
                text += f"   95% interval {interval[0]:.4f} to {interval[1]:.4f}"
            yield name.capitalize(), text + _direct(summary.get("direct", {}).get(name))
            if not interval and (reason := summary.get("no_interval", {}).get(name)):
                yield "", f"No interval: {reason}"
    for label, values in summary.get("observables", {}).items():
        yield f"<{label}>", f"{values['fitted']:+.4f}{_direct(values['direct'])}"
    if (error := summary.get("estimated_error")) is not None:
        yield "Error", f"about {error:.2g} of the state's norm"
    if fit := summary.get("goodness_of_fit"):
        p = f"= {fit['p_value']:.2g}" if fit["p_value"] >= 1e-6 else "< 1e-6"
        yield "Fit", f"p {p} that shot noise explains the misfit"
    work = f"{_counted(summary['sweeps'], 'sweep')} in {summary['seconds']:.2f} s"
    yield "Run", f"{summary['method']}, {summary['stop']}, {work}"
    yield "Warnings", ", ".join(warning["code"] for warning in summary["warnings"]) or "none"


def _state(summary: Mapping[str, Any]) -> str:
    if not summary["rank"]:
        return "rank 0: maximally mixed"
    weights = " ".join(f"{weight:.3g}" for weight in summary["weights"][:_SHOWN_WEIGHTS])
    more = " ..." * (summary["rank"] > _SHOWN_WEIGHTS)
    return f"rank {summary['rank']}, weights {weights}{more}, floor {summary['floor']:.3g}"


def _direct(estimate: Mapping[str, Any] | None) -> str:
    return f"   direct {estimate['value']:.4f} +- {estimate['error']:.4f}" if estimate else ""
