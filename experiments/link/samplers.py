"""Which samplers can draw a point's frames. docs/methods.md describes them.

The prediction proposes one of them here, and pilot frames decide (searches/sampling.py).
"""

from collections.abc import Sequence
from dataclasses import replace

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
#: Where some user fails this often, a sampler no longer favours the users who fail seldom.
_ALWAYS_PLAIN_ABOVE = 0.03
#: The share of the predicted errors that deep fades may be unable to bring out. A run usually ends
#: at a standard error of 10%.
_MOST_HIDDEN_ERRORS = 0.05


def has_rare_sampler(setting: Setting) -> bool:
    """Whether `sampling = "rare"` can do better than plain frames in this setting."""
    if not code_record(setting.code).has_waveform:
        return True
    if (fading := setting.fading_model) is not None:
        return not fading.csi_error or fading.errs_in_deep_fades(setting.blocklength)
    # The weights are those of Gaussian noise on a fixed gain.
    return setting.channel is None


def offers_for(designer: Designer, design: Design) -> tuple[Offer, ...]:
    """The waveform link's samplers that are sound for this design, the quickest first.

    A user with a stricter target than the others fails that much more seldom, so plain frames
    give way sooner.
    """
    targets = designer.setting.user_targets or (1.0,)
    spread = max(targets) / min(targets)

    def sooner(offer: Offer) -> Offer:
        rate = min(offer.plain_above * spread, _ALWAYS_PLAIN_ABOVE)
        return replace(offer, plain_above=max(offer.plain_above, rate))

    return tuple(map(sooner, _sound_offers(designer, design)))


def _sound_offers(designer: Designer, design: Design) -> tuple[Offer, ...]:
    setting, model = designer.setting, design.channel
    if not designer.code.has_waveform or not has_rare_sampler(setting):
        return ()
    family, general = designer.family, annealing(setting.blocklength)
    if not isinstance(model, BlockFading):
        own = family.sampler(design) if isinstance(family, OffersSampler) else None
        return (own, general) if own else (general,)
    # No pilot run can show the errors that deep fades do not bring out, so the prediction warns of
    # them. Annealing then takes over, and a wrong warning costs only time.
    is_deep = model.fading.errs_in_deep_fades(setting.blocklength) and (
        setting.sampling == "plain"
        or model.share_of_hidden_errors(design, family) <= _MOST_HIDDEN_ERRORS
    )
    offers = (DEEP_FADES,) if is_deep else ()
    # Annealing moves the fades as if the receivers knew them exactly.
    return offers if model.fading.csi_error else (*offers, general)


def least_sampled_error(setting: Setting) -> float:
    """The error rate below which no sampler runs."""
    return _PLAIN_BELOW if setting.fading_model is None else LEAST_ERROR


def sampler_at(setting: Setting, offers: Sequence[Offer], error: float) -> str:
    """The sampler for an error rate: "plain", an ensemble's "importance", or an offer's name."""
    if setting.sampling == "plain":
        return "plain"
    least = least_sampled_error(setting)
    if not code_record(setting.code).has_waveform:
        return "plain" if setting.fading_model and error < least else "importance"
    return next((offer.name for offer in offers if least < error < offer.plain_above), "plain")


def rare_is_quicker(offers: Sequence[Offer], target_error: float, plain_seconds: float) -> bool:
    """Whether a waveform code's gap search should leave plain frames, which take that long."""
    return any(
        target_error < offer.plain_above / 2 and plain_seconds > offer.patience_seconds
        for offer in offers
    )
