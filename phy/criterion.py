"""The error event that an allocation is for: one rate made from all the users' error rates."""

from dataclasses import dataclass

import numpy as np

from cachecast.phy.kernels.arrays import Floats


@dataclass(frozen=True)
class Criterion:
    """The chance that any user fails or, with `each_user`, the worst user's error rate.

    With `targets`, a user's rate is first multiplied by the smallest target over its own. So for
    `each_user`, all targets are met when the result is the smallest target.
    """

    each_user: bool = False
    targets: tuple[float, ...] | None = None

    def log_strictness(self, users: int) -> Floats:
        """ln of the factor on each user's error rate."""
        if self.targets is None:
            return np.zeros(users)
        return np.asarray(np.log(min(self.targets) / np.array(self.targets)))

    def log_error(self, log_errors: Floats) -> float:
        """ln of the event's rate, by the union bound, from ``[users, layers]`` of ln P(wrong)."""
        users = np.logaddexp.reduce(log_errors, axis=1) + self.log_strictness(len(log_errors))
        return float(users.max() if self.each_user else np.logaddexp.reduce(users))


ANY_USER = Criterion()
