"""What the driver does alike on the smooth axis and on the jagged one."""

from dataclasses import replace

import pytest
from search_driver import CurveDriver, JaggedDriver, straight

from cachecast.experiments.searches.driver import Driver
from cachecast.experiments.searches.gap import GapPolicy
from cachecast.experiments.searches.key_axis import KeyAxis
from cachecast.experiments.searches.solve import SolvePolicy
from cachecast.experiments.study.keys import Setting

LINK = Setting(subfile_rates=(0.5,), noise=(1.0,), blocklength=100, channel="made up")


def smooth():
    return GapPolicy(LINK), CurveDriver(straight(3, 1.4), believed_db=3, believed_slope=1.4, seed=0)


def jagged():
    return SolvePolicy(KeyAxis.of(replace(LINK, power=1.3), "blocklength")), JaggedDriver(0, 0)


@pytest.mark.parametrize("axis", [smooth, jagged])
def test_a_choice_made_between_steps_reaches_every_later_point(axis):
    policy, link = axis()
    driver = Driver(policy)
    link.run(driver.start())
    link.run(driver.step())
    policy.setting = replace(policy.setting, seed=7)
    while not driver.has_ended:
        link.run(driver.step())
    first, *later = (setting.seed for setting in link.requests)
    assert (first, set(later)) == (LINK.seed, {7})
    assert driver.answer.converged and driver.answer.frames == link.frames
