"""What a search knows without simulating: its first guess, and the references for a gap."""

from dataclasses import dataclass, replace

from cachecast.experiments.design.lower_bounds import bound_columns, outage_power_db
from cachecast.experiments.design.predicted_margin import (
    gaussian_normal_gap_db,
    predicted_margin_db,
)
from cachecast.experiments.searches.curve import rate_at, z_score
from cachecast.experiments.searches.requests import Asking, Call, Design
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible

#: The slope is taken between two z-scores this far apart. The span is wide because the code is
#: designed anew at each power, which puts small steps in the predicted curve.
_SLOPE_SPAN = 1.0


@dataclass(frozen=True)
class FirstGuess:
    """The margin that should meet an error rate, and the curve's slope there in z per dB."""

    margin_db: float
    slope: float
    #: False if the predictor says that no margin is enough. The guess is then a rule of thumb.
    is_predicted: bool = True

    def out_of_range(self) -> Impossible:
        """The error for a search whose first margin is too high to simulate."""
        return Impossible(
            f"the search would start near a margin of {self.margin_db:.0f} dB, at an SNR past what "
            'rounding allows; raise blocklength, or try layering = "best"'
        )


def usual_slope(setting: Setting) -> float:
    """A waterfall's rough slope in z per dB, from the normal approximation at a high SNR."""
    return float(setting.blocklength**0.5 / 6)


def first_guess(setting: Setting, error: float) -> Asking[FirstGuess | None]:
    """The guess for the error rate `error`, or None if there is nothing to send."""
    z, usual = z_score(error), usual_slope(setting)
    margin_db = yield Call(predicted_margin_db, (setting, error))
    if margin_db is None:
        point = yield Design(replace(setting, margin_db=0.0))
        return FirstGuess(z / usual, usual, False) if point.layer_powers else None
    # With unequal targets, the lax users' rates reach 1 just short of the target, and the curve is
    # flat from there on. So the slope is then taken on the side of fewer errors.
    other_z = (
        z - _SLOPE_SPAN
        if z > 2 and setting.user_targets is None
        else max(z + _SLOPE_SPAN, _SLOPE_SPAN)
    )
    other_db = yield Call(predicted_margin_db, (setting, rate_at(other_z)))
    db_per_z = 0.0 if other_db is None else (other_db - margin_db) / (other_z - z)
    return FirstGuess(margin_db, 1 / db_per_z if db_per_z * usual > 0.1 else usual)


def compute_references(setting: Setting, hardest: bool = False) -> dict[str, float | None]:
    """A gap's normal approximations and converses, in dB. None where one is not defined."""
    return {
        "gaussian_normal_gap_db": gaussian_normal_gap_db(setting, setting.target_error),
        **bound_columns(setting, hardest=hardest),
        "outage_power_db": outage_power_db(setting),
    }
