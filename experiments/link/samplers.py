"""Which sampler draws a point's frames. docs/rare-events.md describes them.

The choice is made by formula, so that every worker and every resumed run makes the same one.
"""

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.link.waveform import WaveformLink
from cachecast.experiments.study.keys import Setting
from cachecast.phy.design.power_limit import Average
from cachecast.phy.tally import Simulator

#: Above these predicted error rates, plain frames reach a given precision sooner.
_PLAIN_ABOVE = {"tilting": 1e-3, "annealing": 1e-4, "deep-fades": 2e-3}
#: Below this one, plain frames give an upper limit, and nobody needs more.
_PLAIN_BELOW = 1e-30
#: Under the per-frame limit, tilting lists every pattern of the signs of all the layers' levels.
_MOST_PER_FRAME_LEVELS = 12
#: A gap search keeps to plain frames while they would take less than this.
_PATIENCE_SECONDS = {"tilting": 10.0, "annealing": 30.0, "deep-fades": 10.0}


def _waveform_sampler(setting: Setting, levels: int = 0) -> str:
    """The sampler for a waveform code with so many `levels` in all; "plain" if none is sound."""
    if (fading := setting.fading_model) is not None:
        return "deep-fades" if fading.errs_in_deep_fades(setting.blocklength) else "plain"
    if setting.channel is not None:
        # The weights are those of Gaussian noise on a fixed gain.
        return "plain"
    if setting.code != "polar" or setting.list_size not in (None, 1):
        return "annealing"
    if setting.power_constraint == "average":
        return "tilting"
    # Frames then also fail because their layers' words happen to be correlated. The tilts for that,
    # in per_frame_link.py, take every layer to fill the whole frame.
    can_tilt = setting.access == "superposed" and levels <= _MOST_PER_FRAME_LEVELS
    return "tilting" if can_tilt else "annealing"


def has_rare_sampler(setting: Setting) -> bool:
    """Whether `sampling = "rare"` can do better than plain frames in this setting."""
    return not code_record(setting.code).has_waveform or _waveform_sampler(setting) != "plain"


def choose_sampler(setting: Setting, predicted_error: float, levels: int) -> str:
    """The sampler of a point: "plain", "importance", "tilting", "annealing" or "deep-fades"."""
    if setting.sampling == "plain":
        return "plain"
    if not code_record(setting.code).has_waveform:
        return "importance"
    sampler = _waveform_sampler(setting, levels)
    # A user's own code can be far worse than its prediction.
    least = _PLAIN_BELOW if isinstance(setting.code, str) else 0.0
    return sampler if least < predicted_error < _PLAIN_ABOVE.get(sampler, 0) else "plain"


def rare_is_quicker(setting: Setting, target_error: float, plain_seconds: float) -> bool:
    """Whether a waveform code's gap search should leave plain frames, which take that long."""
    sampler = _waveform_sampler(setting)
    if sampler == "plain":
        return False
    return target_error < _PLAIN_ABOVE[sampler] / 2 and plain_seconds > _PATIENCE_SECONDS[sampler]


def relative_cost(sampler: str, blocklength: int) -> float:
    """Rough time of a frame over that of a plain one. It sets the batch sizes."""
    if sampler == "annealing":
        return 1000 + 20 * blocklength
    if sampler == "deep-fades":
        return 4.0
    return 8 + 2048 / blocklength if sampler == "tilting" else 1.0


def waveform_simulator(
    link: WaveformLink, setting: Setting, predicted_error: float, stream: int
) -> Simulator:
    """`link` itself, or the rare-event sampler that `choose_sampler` names, which takes it over."""
    sampler = choose_sampler(setting, predicted_error, link.design.levels)
    # The limit leaves a lone binary word as it is.
    if sampler == "tilting" and link.design.limit != Average() and link.design.levels > 1:
        from cachecast.experiments.link.per_frame_link import PerFrameLink

        return PerFrameLink(link, stream)
    if sampler == "tilting":
        from cachecast.experiments.link.tilted_link import TiltedLink

        return TiltedLink(link, stream)
    if sampler == "annealing":
        from cachecast.experiments.link.annealed_link import AnnealedLink

        return AnnealedLink(link, stream)
    return link
