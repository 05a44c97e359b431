"""Whether a point's fades are sampled, and the sampler that draws them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from cachecast.experiments.design.designer import Designer
from cachecast.phy.channel.fade_sampler import LEAST_ERROR, FadeSampler
from cachecast.phy.design.block_fading import BlockFading
from cachecast.phy.design.design import Design

if TYPE_CHECKING:
    from cachecast.phy.ensemble.link import QuasiStaticFading

#: The share of the predicted errors that the sampler may be unable to see. A run usually ends at a
#: standard error of 10%.
_MOST_HIDDEN_ERRORS = 0.05


def can_sample(designer: Designer, design: Design, predicted_error: float) -> bool:
    """Whether the errors can be measured by drawing deep fades.

    Real codes have nothing else tilted. So theirs cannot be where the noise, or an error floor from
    the later layers, causes many of them.
    """
    if predicted_error < LEAST_ERROR:
        return False
    if not designer.code.has_waveform:
        return True
    hidden = _model(design).share_of_hidden_errors(design, designer.predictor)
    return hidden <= _MOST_HIDDEN_ERRORS


def fade_sampler(designer: Designer, design: Design, stream: int, *, deep: bool) -> FadeSampler:
    """A sampler that favours `deep` fades, or else keeps to their true law."""
    setting = designer.setting
    at_risk = _model(design).users_at_risk(design, designer.predictor) if deep else []
    blocks = math.ceil(_model(design).fading.blocks(setting.blocklength))
    return FadeSampler(_model(design).fading, len(setting.noise), blocks, stream, at_risk)


def ensemble_fading(
    designer: Designer, design: Design, stream: int, *, deep: bool
) -> "QuasiStaticFading":
    """An ensemble's fades. Its tilts of the words and the noise aim at the hidden errors."""
    from cachecast.phy.ensemble.link import QuasiStaticFading

    gains = np.ones(len(designer.setting.noise))
    if deep:
        gains = _model(design).gains_of_hidden_errors(design, designer.predictor)
    return QuasiStaticFading(fade_sampler(designer, design, stream, deep=deep), gains)


def _model(design: Design) -> BlockFading:
    assert isinstance(design.channel, BlockFading)
    return design.channel
