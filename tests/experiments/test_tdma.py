"""TDMA: each layer in a time slot of its own."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from settings import FIGURE_3, FIGURE_4, THREE_USER, one_link, simulate, spread

import cachecast
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.allocation.budget_search import BudgetSearch

TDMA = {"access": "tdma"}


@pytest.mark.parametrize(
    ("keys", "power"), [(THREE_USER, 8.9657), (FIGURE_4, 18.3306), (FIGURE_3, 21.6182)]
)
def test_a_million_symbols_need_the_asymptotic_power_within_a_tenth_of_a_decibel(keys, power):
    keys = keys | TDMA | {"code": "gaussian-ensemble", "blocklength": 10**6}
    at, above = (design_point(Setting(**keys, power=power * 10 ** (db / 10))) for db in (0, 0.1))
    assert at.columns()["tdma_power"] == pytest.approx(power, abs=5e-5)
    assert sum(at.broadcast.slot_lengths) == 10**6
    assert at.simulator().tally(0, 2000).frame_errors > 600
    assert above.simulator().tally(0, 2000).frame_errors < 20


@pytest.mark.parametrize("code", ["polar", "gaussian-ensemble"])
def test_with_one_user_nothing_changes(code):
    keys = one_link(0.5) | {"code": code, "blocklength": 128, "margin_db": 1.5}
    plain, slotted = (design_point(Setting(**keys | access)) for access in ({}, TDMA))
    assert slotted.broadcast.slot_lengths == (128,)
    assert slotted.design.variants == plain.design.variants
    assert slotted.layer_powers == pytest.approx(plain.layer_powers, rel=1e-12)
    assert slotted.predicted_error == pytest.approx(plain.predicted_error, rel=1e-6)
    rates = [point.simulator().tally(0, 20_000).frame_errors / 20_000 for point in (plain, slotted)]
    assert rates[1] == pytest.approx(rates[0], abs=spread(rates[0], 10_000))


def test_no_other_slots_and_powers_err_less():
    keys = THREE_USER | TDMA | {"code": "gaussian-ensemble", "blocklength": 48, "margin_db": 7}
    designer = Designer(Setting(**keys))
    allocator = designer.allocator(designer.predictor)
    found = designer.allocate(designer.predictor)
    for changes in itertools.product((-2, 0, 2), repeat=2):
        slots = tuple((found.broadcast.slot_lengths + np.array([*changes, -sum(changes)])).tolist())
        if min(slots) > 0:
            layout = replace(found, broadcast=found.broadcast.in_slots(slots))
            search = BudgetSearch(designer.broadcast, designer.predictor, layout=layout)
            other = search.for_power(found.power)
            assert other.broadcast.slot_lengths == slots
            assert allocator.log_error(other) > allocator.log_error(found) - 0.01


@pytest.mark.parametrize(("sampling", "error"), [("plain", 0.05), ("rare", 1e-7)])
def test_slots_of_one_bit_fail_independently_by_students_law(sampling, error):
    keys = {"subfile_rates": (1 / 40, 0), "noise": (2, 1), "blocklength": 40, "power": 1}
    point = design_point(Setting(**keys | TDMA, code="gaussian-ensemble", sampling=sampling))
    energies = [2 * noise * special.stdtrit(n, error) ** 2 for n, noise in ((25, 2), (15, 1))]
    slotted = point.broadcast.in_slots((25, 15))
    design = replace(point.design, broadcast=slotted, powers=tuple(np.divide(energies, 40)))
    tally = design_point(point.setting, design.to_json()).simulator().tally(0, 40_000)
    sums = np.append(tally.user_weight_sum, tally.weight_sum)
    errors = np.sqrt(np.append(tally.user_weight_square_sum, tally.weight_square_sum))
    assert np.all(errors < 0.03 * sums)
    assert np.all(
        np.abs(sums - 40_000 * np.array([error, error, 2 * error - error**2])) < 4 * errors
    )
    assert tally.power_sum / 40_000 == pytest.approx(design.power, rel=0.01)


def test_a_user_decodes_only_the_slots_that_it_needs():
    keys = {"subfile_rates": (0.25, 0), "noise": (2, 1), "blocklength": 128, "margin_db": 12}
    link = cachecast.Link(cachecast.Study(**keys | TDMA))
    first = link.design["slot_lengths"][0]
    sent = link.transmit(64)
    assert link.decoded_layers == [[0], [1]]
    assert not sent.layers[0][:, first:].any() and not sent.layers[1][:, :first].any()
    np.testing.assert_array_equal(sent.layers.sum(axis=0), sent.signal)
    received = link.channel(sent.signal)
    received[0][:, first:] = received[1][:, :first] = 99
    np.testing.assert_array_equal(link.receive(received, sent.caches).files, sent.files)


@settings(max_examples=8)
@given(
    demand=st.tuples(*[st.integers(1, 3)] * 3),
    scheme=st.sampled_from(["piggyback", "superposition", "hybrid", "ignorant"]),
    layering=st.sampled_from(["per-user", "best"]),
    noise=st.permutations([2.0, 1.0, 0.5]),
)
def test_every_file_arrives_and_the_energy_is_the_one_asked_for(**keys):
    keys = THREE_USER | TDMA | keys | {"noise": tuple(keys["noise"]), "blocklength": 100}
    point = design_point(Setting(**keys, margin_db=14))
    tally = point.simulator().tally(0, 256)
    assert tally.frame_errors == 0
    assert tally.power_sum / 256 == pytest.approx(point.power, rel=0.02)
    assert design_point(point.setting, point.design.to_json()).design == point.design


@pytest.mark.parametrize(("code", "blocklength"), [("polar", 512), ("gaussian", 12)])
def test_no_frame_exceeds_a_per_frame_limit(code, blocklength):
    keys = {"code": code, "blocklength": blocklength, "power": 20, "power_constraint": "per-frame"}
    link = cachecast.Link(cachecast.Study(**THREE_USER | TDMA | keys))
    powers = np.mean(link.transmit(2000).signal.astype(float) ** 2, axis=1)
    assert 19 < powers.max() < 20 * (1 + 2e-6)
    assert code == "gaussian" or math.isclose(powers.min(), 20, rel_tol=2e-6)


def test_polar_codes_err_about_as_predicted():
    keys = THREE_USER | TDMA | {"blocklength": 256, "margin_db": 4.5}
    rate = simulate(10_000, **keys).frame_errors / 10_000
    assert 0.6 < rate / design_point(Setting(**keys)).predicted_error < 1.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"blocklength": 2, "margin_db": 3}, "too short"),
        ({"levels": 1, "margin_db": 3}, "too short"),
        ({"layer_powers": (9, 3, 1)}, "no slot lengths"),
    ],
)
def test_what_has_no_slots_is_refused_with_the_reason(keys, message):
    with pytest.raises(cachecast.Impossible, match=message):
        Designer(Setting(**THREE_USER | TDMA | keys)).check()


def test_explain_and_predict_give_the_slots():
    keys = {"subfile_rates": [0.5, 0], "noise": [1, 1], "code": "gaussian-ensemble"}
    study = cachecast.Study(**keys, access=["superposed", "tdma"])
    superposed, slotted = cachecast.explain(study)
    assert "User 2 decodes layers 1 to 2 " in str(superposed)
    assert "User 2 decodes layer 2 " in str(slotted)
    # Equal users halve the time, and each then needs the SNR 4^1 − 1.
    assert slotted.row()["tdma_power"] == pytest.approx(3)
    (row,) = cachecast.predict(study.replace(access="tdma"), finite=True).rows()
    assert (row["slot_lengths"], row["tdma_power"]) == ([512, 512], pytest.approx(3))
