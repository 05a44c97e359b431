"""Which sampler draws a point's frames. docs/methods.md describes them.

The choice is made by formula, so that every worker and every resumed run makes the same one.
"""

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.study.keys import Setting
from cachecast.phy.channel.fade_sampler import LEAST_ERROR
from cachecast.phy.design.block_fading import BlockFading
from cachecast.phy.design.design import Design
from cachecast.phy.rare.annealing_sampler import annealing
from cachecast.phy.rare.deep_fades import DEEP_FADES
from cachecast.phy.rare.sampler import Offer, OffersSampler

#: Below this error rate, plain frames give an upper limit, and nobody needs more.
_PLAIN_BELOW = 1e-30
#: The share of the predicted errors that deep fades may be unable to bring out. A run usually ends
#: at a standard error of 10%.
_MOST_HIDDEN_ERRORS = 0.05


def has_rare_sampler(setting: Setting) -> bool:
    """Whether `sampling = "rare"` can do better than plain frames in this setting."""
    if not code_record(setting.code).has_waveform:
        return True
    if (fading := setting.fading_model) is not None:
        return fading.errs_in_deep_fades(setting.blocklength)
    # The weights are those of Gaussian noise on a fixed gain.
    return setting.channel is None


def best_offer(designer: Designer, design: Design) -> Offer | None:
    """The waveform link's sampler for this design, if it has a sound one."""
    if not designer.code.has_waveform or not has_rare_sampler(designer.setting):
        return None
    if isinstance(design.channel, BlockFading):
        return DEEP_FADES
    own = designer.family.sampler(design) if isinstance(designer.family, OffersSampler) else None
    return own or annealing(designer.setting.blocklength)


def choose_sampler(setting: Setting, offer: Offer | None, error: float) -> str:
    """The sampler at this error rate: "plain", an ensemble's "importance", or the offer's name."""
    if setting.sampling == "plain":
        return "plain"
    if not code_record(setting.code).has_waveform:
        return "importance"
    # A user's own code can be far worse than its prediction.
    least = _PLAIN_BELOW if isinstance(setting.code, str) else 0.0
    return offer.name if offer and least < error < offer.plain_above else "plain"


def can_sample(designer: Designer, design: Design, predicted_error: float) -> bool:
    """Whether the errors lie where a sampler can see them, as under fading they may not.

    Real codes have only their fades tilted. That misses errors which come from the noise, or from
    an error floor of the later layers.
    """
    if not isinstance(design.channel, BlockFading):
        return True
    return predicted_error >= LEAST_ERROR and (
        not designer.code.has_waveform
        or design.channel.share_of_hidden_errors(design, designer.predictor) <= _MOST_HIDDEN_ERRORS
    )


def rare_is_quicker(offer: Offer | None, target_error: float, plain_seconds: float) -> bool:
    """Whether a waveform code's gap search should leave plain frames, which take that long."""
    if offer is None:
        return False
    return target_error < offer.plain_above / 2 and plain_seconds > offer.patience_seconds
