"""The predicted chance that any of a layer's listeners fails.

Listeners share the codewords, so they tend to fail together. Adding their error rates overstates
the gap by up to 0.7 dB at five users, and by more for some layerings than for others.
"""

import math

import numpy as np

from cachecast.phy.arrays import Floats
from cachecast.phy.codes import LayerSetting, Predictor, Variant

#: Values of the listeners' common part, in standard deviations around the likeliest failure.
_GRID = np.linspace(-6, 6, 49)[:, np.newaxis]
#: Below this, errors overlap as they do at it. That keeps the quadrature from underflowing.
_LEAST_LOG_ERROR = -300.0


def log_any_error(code: Predictor, setting: LayerSetting, variant: Variant) -> float:
    """ln P(some listener decodes the layer wrongly | earlier layers cancelled), approximately."""
    errors = code.log_errors(setting, variant)
    total = float(np.logaddexp.reduce(errors))
    if len(errors) < 2 or total == -math.inf or not hasattr(code, "correlation"):
        return total
    first, second = np.argsort(-errors, kind="stable")[:2]
    return total + math.log(_union_over_sum(errors, code.correlation(setting, first, second)))


def _union_over_sum(log_errors: Floats, correlation: float) -> float:
    """P(any)/ΣP, where event k is √ρ·T + √(1 − ρ)·N_k > z_k with standard normal T and N_k."""
    from scipy.special import log_ndtr, ndtr, ndtri_exp

    lifted = log_errors + max(0.0, _LEAST_LOG_ERROR - log_errors.max())
    thresholds = -ndtri_exp(np.minimum(lifted, -1e-12))
    correlation = min(max(correlation, 0.0), 0.99)
    centre = math.sqrt(correlation) * max(thresholds.min(), 0.0)
    room = (thresholds - math.sqrt(correlation) * (centre + _GRID)) / math.sqrt(1 - correlation)
    weights = np.exp(-_GRID * (centre + _GRID / 2)).ravel()
    union = -np.expm1(log_ndtr(room).sum(axis=1))
    return float(weights @ union / (weights @ ndtr(-room).sum(axis=1)))
