"""A mean over settings, sharpened by a control: a second quantity whose true mean is known."""

import numpy as np

from qtomo_common.arrays import Array

_ROUNDING = 1e-10
"""A control with less variance than this is constant but for rounding, and gets no slope."""


class ControlledMean:
    """The regression estimator ȳ − β (c̄ − 1), for a control c ≥ 0 whose true mean is 1.

    y scatters in proportion to c where c is large, and by a constant where it is small. So the
    slope β is fitted with the inverse variances 1/(1 + c)², or a few settings would decide it.
    Bias and error come from leaving out each setting in turn: the jackknife. With no control, this
    is the plain mean and its usual standard error.
    """

    def __init__(self, weights: Array, control: Array | None = None) -> None:
        control = np.ones(len(weights)) if control is None else control
        self._weights, self._control = weights / weights.sum(), control
        self._excess = self._weights @ control - 1
        self._fit = weights / (1 + control) ** 2
        self._fit /= self._fit.sum()
        self._centred = control - self._fit @ control
        self._slope = self._fit * self._centred / (self._fit @ self._centred**2 + _ROUNDING)
        self.shares = self._weights - self._excess * self._slope
        """What each setting counts for: before the jackknife, the estimate is shares · y."""

    def of(self, values: Array) -> tuple[float, float]:
        """Return the estimate and its standard error."""
        slope = self._slope @ values
        residuals = values - self._fit @ values - slope * self._centred
        leverage = self._fit + self._slope * self._centred
        slopes = slope - self._slope * residuals / np.maximum(1 - leverage, _ROUNDING)
        left_out = self._means_of_others(values) - slopes * self._means_of_others(self._control - 1)
        value, others = self.shares @ values, len(values) - 1
        bias = others * (left_out.mean() - value)
        return float(value - bias), float(others * left_out.var()) ** 0.5

    def _means_of_others(self, values: Array) -> Array:
        return np.asarray((self._weights @ values - self._weights * values) / (1 - self._weights))
