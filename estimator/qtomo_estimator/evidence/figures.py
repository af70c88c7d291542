"""A fitted figure beside its direct estimate, and the interval that follows from the two."""

from dataclasses import dataclass

from qtomo_common.summary import Direct, Interval, Quantity

_WIDTH = 2.0
"""Standard errors on either side: 95% for a mean of as few as twenty settings, or nearly."""
_DISAGREEMENT = 3.0


@dataclass(frozen=True)
class Figure:
    name: str
    fitted: float
    direct: Direct | None
    lowest: float = 0.0
    """The least that any state could give. The most is 1."""
    no_direct: str = "these settings and shots allow no direct estimate."
    """The reason to give if there is no direct estimate."""

    @property
    def disagrees(self) -> bool:
        if self.direct is None:
            return False
        return abs(self.fitted - self.direct.value) > _DISAGREEMENT * self.direct.error + 1e-9

    @property
    def unphysical(self) -> bool:
        """Say whether the direct estimate lies far outside what any state could give."""
        if self.direct is None:
            return False
        excess = max(self.direct.value - 1, self.lowest - self.direct.value)
        return excess > _DISAGREEMENT * self.direct.error + 1e-9

    def interval(self) -> Interval | None:
        """Return a 95% interval around the direct estimate, which no boundary or rank biases.

        It is stretched to hold the fitted value, unless the two disagree.
        """
        if self.direct is None:
            return None
        centre = min(1.0, max(self.lowest, self.direct.value))
        ends = [centre - _WIDTH * self.direct.error, centre + _WIDTH * self.direct.error]
        if not self.disagrees:
            ends.append(self.fitted)
        return max(self.lowest, min(ends)), min(1.0, max(ends))

    def reported(self, poor_fit: bool) -> Quantity:
        """Return the figure with its interval, or with the reason that it has none."""
        if self.direct is None:
            reason = self.no_direct
        elif poor_fit:
            reason = "the fit is poor, so the errors are not shot noise alone."
        elif self.interval() == (self.lowest, 1.0):
            reason = "without assuming a rank, these settings allow any value."
        else:
            return Quantity(self.fitted, self.direct, self.interval())
        return Quantity(self.fitted, self.direct, no_interval=reason)
