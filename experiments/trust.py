"""Whether a rare-event estimate can be trusted, judged from its weights and its replicas.

A sampler that is short of work misses the few frames with large weights. Its estimate is then too
low, and so is its variance. No test can see frames that were never drawn, but these see the signs:
few effective errors, one frame that dominates, or replicas that disagree.
"""

import math

import numpy as np

from cachecast.phy.tally import Tally

#: An untrusted estimate's errors count this much towards `max_errors`, so that its run goes on.
UNTRUSTED_SHARE = 0.25
#: The fewest frames in error, and the fewest effective errors, (Σw)²/Σw².
_LEAST_FRAMES = 100
_LEAST_EFFECTIVE_ERRORS = 30
#: The most that one frame may carry of Σw². Beyond it, the variance rests on that frame alone.
_LARGEST_SHARE_OF_SQUARES = 1 / 3
#: The most that the median replica may lie from the mean, in standard errors of one replica.
_MEDIAN_DEVIATIONS = 0.75


def leaves_users_out(tally: Tally) -> bool:
    """Whether a user who has failed in no weighted frame practically never fails.

    Every other user gets a share of the tilted frames, which have small weights. So that holds once
    many of those have failed.
    """
    return tally.frame_errors >= max(_LEAST_FRAMES, 2 * tally.weight_sum)


def is_trusted(tally: Tally, user: int | None = None) -> bool:
    """Whether the weighted rate of `user`, or with None that of any user, passes all the checks.

    An ensemble keeps no replicas, and its weights are bounded. It passes once a frame has failed.
    """
    count = tally.frame_errors if user is None else int(tally.user_errors[user])
    if tally.replica_weight_sum is None or tally.largest_weight is None:
        return count > 0
    squares = tally.weight_square_sum
    replicas, largest = tally.replica_weight_sum, tally.largest_weight
    if user is not None:
        assert tally.user_replica_weight_sum is not None and tally.user_largest_weight is not None
        squares = tally.user_weight_square_sum[user]
        replicas, largest = tally.user_replica_weight_sum[user], tally.user_largest_weight[user]
    if count < _LEAST_FRAMES or not squares > 0:
        return False
    replica_deviation = math.sqrt(squares / len(replicas))
    return bool(
        replicas.sum() ** 2 >= _LEAST_EFFECTIVE_ERRORS * squares
        and largest**2 <= _LARGEST_SHARE_OF_SQUARES * squares
        and abs(np.median(replicas) - replicas.mean()) <= _MEDIAN_DEVIATIONS * replica_deviation
    )
