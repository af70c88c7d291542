"""One look for every plot, in the colours of Okabe and Ito, which suit colour-blind readers."""

import unicodedata
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage

_LONGEST_TEXT = 1000
_HIDDEN_CATEGORIES = ("Cc", "Cf", "Cs", "Zl", "Zp")

BLUE, ORANGE, SKY, VERMILION = "#0072b2", "#e69f00", "#56b4e9", "#d55e00"
INK, GREY, PALE = "#1b2430", "#667180", "#e3e7ec"

SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#8a3b00", ORANGE, "#fafafa", SKY, "#004c80"], N=255
).with_extremes(bad=PALE)
POSITIVE = LinearSegmentedColormap.from_list("positive", ["#fafafa", SKY, "#004c80"]).with_extremes(
    bad=PALE
)

SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": PALE,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.hashsalt": "qtomo",
}


def finish_map(axes: Axes, image: AxesImage) -> None:
    """Give a heat map its colour bar, and take away its frame."""
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(labelsize=8.5, length=2)


def legend_below(axes: Axes, columns: int) -> None:
    """Put the legend where it can cover no data."""
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=columns, columnspacing=1.2)


def visible(text: str) -> str:
    """Spell out control characters, which could hide or reorder the text around them."""
    shown = "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in _HIDDEN_CATEGORIES else letter
        for letter in text[:_LONGEST_TEXT]
    )
    return shown + "…" * (len(text) > _LONGEST_TEXT)


def power_of_ten(power: int) -> str:
    return "10" + str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def scientific(value: float, digits: int = 2) -> str:
    """Format to so many significant digits, with a power of ten where that is shorter."""
    mantissa, _, power = f"{value:.{digits}g}".partition("e")
    return f"{mantissa}×{power_of_ten(int(power))}" if power else mantissa


def signed(value: float, digits: int) -> str:
    """Format with a true minus sign, and none on a value that rounds to zero."""
    return f"{value:z.{digits}f}".replace("-", "−")
