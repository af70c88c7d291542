"""Panels that show how the fit went."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from qtomo.report import style
from qtomo.report.subject import Subject
from qtomo_common.arrays import Array

MOST_SETTINGS = 10
UNUSUAL_Z = 3.0
_MOST_POINTS = 500
_LONGEST_LABEL = 24


def predictions(axes: Axes, subject: Subject) -> None:
    """On square-root axes, shot noise has one width everywhere."""
    counts = subject.summary.predictions
    predicted, measured = _thinned(zip(counts.predicted, counts.measured, strict=True)).clip(0).T
    top = 1.08 * max(predicted.max(), measured.max(), 1)
    line = np.linspace(0, np.sqrt(top), 100) ** 2
    spread = 2 * np.sqrt(line)
    band = (line - spread).clip(0), line + spread
    axes.fill_between(line, *band, color=style.SKY, alpha=0.25, lw=0, label="±2σ of shot noise")
    axes.plot(line, line, color=style.GREY, linewidth=0.8)
    axes.plot(predicted, measured, "o", color=style.BLUE, ms=3.2, mew=0, alpha=0.7, clip_on=False)
    scale = (lambda x: np.sign(x) * np.sqrt(abs(x)), lambda x: x * abs(x))
    axes.set_xscale("function", functions=scale)
    axes.set_yscale("function", functions=scale)
    ticks = _root_ticks(top)
    labels = [f"{tick:,.0f}" if tick < 1e6 else style.scientific(tick) for tick in ticks]
    axes.set_xticks(ticks, labels)
    axes.set_yticks(ticks, labels)
    axes.set(xlim=(0, top), ylim=(0, top), xlabel="predicted counts", ylabel="measured counts")
    axes.set_title("Measured against predicted")
    axes.legend(loc="lower right")


def _root_ticks(top: float) -> list[float]:
    """Return 0 and whole numbers of the 1, 2, 5 series that stand clear of one another."""
    rounds = [lead * 10.0**power for power in range(int(np.log10(top)) + 1) for lead in (1, 2, 5)]
    room, ticks = 0.17 * top**0.5, [np.inf]
    for value in reversed(rounds):
        if value <= top and room <= value**0.5 <= ticks[-1] ** 0.5 - room:
            ticks.append(value)
    return [0.0, *ticks[:0:-1]]


def worst_settings(axes: Axes, subject: Subject) -> None:
    worst = subject.summary.worst_settings[:MOST_SETTINGS]
    scores = [setting.z for setting in worst]
    colours = [style.VERMILION if z > UNUSUAL_Z else style.BLUE for z in scores]
    bars = axes.barh(range(len(worst)), scores, 0.7, color=colours)
    axes.bar_label(bars, [style.signed(z, 1) for z in scores], padding=3, size=8.5)
    axes.axvline(UNUSUAL_Z, color=style.GREY, linestyle="--", linewidth=0.8)
    # The plot's font has no glyph for most of Unicode.
    labels = [ascii(misfit.setting)[1:-1][:_LONGEST_LABEL] for misfit in worst]
    axes.set_yticks(range(len(worst)), labels, family="monospace", size=8.5, parse_math=False)
    axes.tick_params(axis="y", length=0)
    axes.margins(x=0.2)
    # Room for at least five bars keeps a short list from turning into slabs.
    axes.set_ylim(max(len(worst), 5) - 0.4, -0.6)
    axes.set(title="Worst-fitting settings", xlabel="misfit z, in standard deviations")


def rank_scores(axes: Axes, subject: Subject) -> None:
    ranks, scores = _thinned(sorted((s.rank, s.score) for s in subject.summary.rank_scores)).T
    excess = scores - scores.min()
    axes.plot(ranks, excess, "o-", color=style.BLUE, ms=4.5, linewidth=1.2)
    if (chosen := ranks == (len(subject.summary.noisy_weights) or subject.state.rank)).any():
        axes.plot(ranks[chosen], excess[chosen], "o", ms=12, mfc="none", mec=style.VERMILION)
    _excess_scale(axes, excess)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(title="Choice of rank (ringed)", xlabel="rank", ylabel="held-out loss above the best")


def convergence(axes: Axes, subject: Subject) -> None:
    history = subject.summary.history
    sweeps, objective, ranks = _thinned((s.sweeps, s.objective, s.rank) for s in history).T
    excess = objective - objective.min()
    marker = "o" if len(sweeps) <= 60 else ""
    axes.plot(sweeps, excess, marker=marker, color=style.BLUE, ms=3, linewidth=1.4)
    _excess_scale(axes, excess)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.set(title="Convergence", xlabel="passes over the data", ylabel="objective above the best")
    if np.ptp(ranks):
        right = axes.twinx()
        right.step(sweeps, ranks, "--", where="post", color=style.VERMILION, linewidth=1.2)
        right.set_ylabel("rank (dashed)", color=style.VERMILION)
        right.set_ylim(bottom=0)
        right.yaxis.set_major_locator(MaxNLocator(integer=True))
        right.spines["right"].set_visible(True)


def _thinned(points: Iterable[tuple[float, ...]]) -> Array:
    """Return evenly spread points, the first and the last among them."""
    table = np.array(list(points), float)
    chosen = np.linspace(0, len(table) - 1, min(len(table), _MOST_POINTS)).round().astype(int)
    return np.asarray(table[chosen])


def _excess_scale(axes: Axes, excess: Array) -> None:
    """Scale by logarithms, with a linear foot so that the best value, 0, has a place."""
    largest = float(excess.max()) if excess.max() > 1e-15 else 1.0
    smallest = max(float(excess[excess > 0].min(initial=largest)), 1e-7 * largest)
    powers = range(int(np.floor(np.log10(smallest))), int(np.ceil(np.log10(largest))) + 1)
    foot = 10.0 ** powers[0]
    axes.set_yscale("symlog", linthresh=foot, linscale=0.6)
    axes.set_yticks(
        [0, *(10.0**power for power in powers)], ["0", *map(style.power_of_ten, powers)]
    )
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(-0.4 * foot, 1.5 * 10.0 ** powers[-1])
    axes.grid(axis="y")
