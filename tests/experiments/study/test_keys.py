"""What follows from a key's one record, and the line about keys that a command ignores."""

import pytest
from settings import THREE_USER

import cachecast
from cachecast.experiments.code_registry import CODES
from cachecast.experiments.storage.schema import GAPS
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import FIRST_KEYS, KEYS, keys_in
from cachecast.experiments.study.notes import settings_for


def test_every_key_that_shapes_a_result_is_stored_hashed_and_tells_curves_apart():
    # These enter a hash without changing its random numbers.
    apart = "fingerprint", "mix", "tune"
    for name in set(KEYS) - {"forms", "typed_as", "design", *keys_in(Scope.POWER, Scope.STOP)}:
        key = KEYS[name]
        assert name in GAPS and key.curves is not None, name
        assert key.hashed or key.form_of or name in (*FIRST_KEYS, "zipf", *apart), name


def test_every_key_of_the_code_scope_is_taken_by_some_code():
    taken = {name for code in CODES.values() for name in code.keys}
    assert taken == set(keys_in(Scope.CODE)) - {"code", "sampling"}


@pytest.mark.parametrize(
    ("purpose", "keys", "line"),
    [
        ("run", {"margin_db": 1, "list_size": 8, "crc_length": 4}, ""),
        ("gap", {"layer_powers": [3, 2, 1]}, "gap does not use layer_powers"),
        ("gap", {"power_db": 3, "max_errors": 5}, "gap does not use power_db, max_errors"),
        ("run", {"target_error": 0.1, "demand": "worst"}, "run does not use target_error"),
        ("predict", {"scheme": "hybrid", "seed": 2}, "predict does not use seed"),
        ("explain", {"code": "ldpc"}, "explain does not use code"),
        ("run", {"crc_length": 4}, "no scheme or code in this study takes crc_length"),
        ("run", {"code": ["ldpc", "polar"], "list_size": 2}, ""),
        (
            "gap",
            {"code": "ldpc", "list_size": 2, "cache_split": [1, 0, 0], "power": 3},
            "gap does not use power, and no scheme or code in this study takes cache_split, "
            "list_size",
        ),
    ],
)
def test_one_line_names_the_keys_that_a_command_ignores(capsys, purpose, keys, line):
    study = cachecast.Study(**THREE_USER, **keys)
    assert settings_for(study, purpose) == study.settings(purpose)
    assert capsys.readouterr().err == (f"Note: {line}.\n" if line else "")


def test_a_split_that_the_study_accepts_is_accepted_by_the_scheme():
    def power(share):
        study = cachecast.Study(**THREE_USER, scheme="superposition", cache_split=[share] * 3)
        return cachecast.explain(study)[0].row()["asymptotic_power"]

    assert power(0.3333334) == pytest.approx(power("1/3"), rel=1e-12)


def test_a_message_has_the_digits_that_tell_a_value_from_its_limit():
    with pytest.raises(cachecast.Impossible, match=r"0\.2500001 is above .* of 0\.25,"):
        cachecast.explain(cachecast.Study(**THREE_USER | {"cache": 0.2500001}))


def counts(**keys):
    study = cachecast.Study(**THREE_USER).replace(code="gaussian-ensemble", max_frames=64, **keys)
    return cachecast.run(study, workers=1)


def test_gains_in_decibels_are_ten_log_of_their_squares():
    study = cachecast.Study(**THREE_USER).replace(gains_db=[-10, "0 dB", 20])
    assert study.settings()[0].noise == pytest.approx((10, 1, 0.01))


def test_sizes_in_bits_stay_fixed_as_the_blocklength_varies():
    sizes = {"subfile_bits": [7, 11, 13], "cache_size_bits": 5, "blocklength": [49, 107, 1000]}
    results = counts(**sizes, margin_db=1)
    points = results.points
    assert points["file_bits"].tolist() == [7 + 2 * 11 + 13] * 3
    assert points["cache_bits"].tolist() == [5] * 3
    assert points["rounding_db"] == pytest.approx(0, abs=1e-9)
    assert results.study(1).settings()[0].subfile_bits == (7, 11, 13)
    predicted = cachecast.predict(cachecast.Study(**THREE_USER).replace(**sizes))
    assert predicted["piggyback"] == pytest.approx(points["asymptotic_power"])


def test_ebn0_is_the_usual_one_for_one_link_and_counts_every_layer_otherwise():
    link = counts(subfile_rates=[0.25], noise=[3], cache=0, ebn0_db=2).points
    assert link["power"][0] == pytest.approx(2 * 0.25 * 3 * 10**0.2)
    results = counts(ebn0_db=4)
    (row,) = results.points.rows()
    bits = sum(row["row_bits"]) + sum(row["column_bits"])
    assert 1024 * row["power"] / (2 * 2 * bits) == pytest.approx(10**0.4)
    assert row["ebn0_db"] == 4 == results.study(0).settings()[0].ebn0_db


def test_equal_user_caches_give_the_plan_of_cache():
    columns = ("row_bits", "column_bits", "layer_powers", "cache", "cache_bits", "lower_bound")
    keys = {"scheme": ["piggyback", "hybrid", "superposition"], "margin_db": 1}
    same, each = counts(**keys).points, counts(user_caches=[0.125] * 3, **keys).points
    for name in columns:
        assert same[name].tolist() == each[name].tolist(), name


@pytest.mark.parametrize(
    ("caches", "power"),
    [([0.2, 0.15, 0.025], 6.8573), ([0.25, 0.125, 0], 7.1204), ([0, 0.125, 0.25], 8.7272)],
)
def test_unequal_caches_need_their_asymptotic_power_at_a_million_symbols(caches, power):
    powers = [power * 10**-0.01, power * 10**0.01]
    results = counts(user_caches=caches, blocklength=10**6, power=powers)
    below, above = results.points["error_rate"]
    assert below > 0.9 and above < 0.05
    assert results.points["cache"][0] == min(caches)
    assert results.study(0).values("user_caches") == (tuple(caches),)


def test_zipf_weighs_a_single_demand_and_its_row_gives_it_again():
    results = counts(demand=[1, 1, 1], zipf=1, margin_db=1)
    assert results.points["demand_weight"][0] == pytest.approx((1 + 1 / 8 + 1 / 27) / (11 / 6) ** 3)
    assert results.study(0).settings()[0].zipf == 1


def test_the_row_of_a_gap_with_user_targets_gives_its_study():
    keys = {"code": "gaussian-ensemble", "user_targets": [0.1, 0.2, 0.2], "precision_db": 1}
    results = cachecast.gap(cachecast.Study(**THREE_USER | keys), workers=1)
    assert results.study(0, "gaps").settings("gap")[0].user_targets == (0.1, 0.2, 0.2)


def test_the_weights_of_all_demands_add_up_to_one():
    points = counts(demand="all", zipf=[0, 1], margin_db=1).points
    for zipf, all_the_same in (0, 1 / 9), (1, (1 + 1 / 8 + 1 / 27) / (11 / 6) ** 3):
        weights = points["demand_weight"][points["zipf"] == zipf]
        assert (weights[0], weights.sum()) == pytest.approx((all_the_same, 1))


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"cache": [0, 0.1, 0.2]}, "user_caches gives one size per user"),
        ({"user_caches": [0, 0.1, 0.2], "scheme": "ignorant"}, "with ignorant, every user has"),
    ],
)
def test_a_note_says_what_a_key_will_not_do(capsys, keys, note):
    settings_for(cachecast.Study(**THREE_USER).replace(**keys), "run")
    assert note in capsys.readouterr().err


def test_run_sweeps_the_target_only_for_the_hardest_demand():
    study = cachecast.Study(**THREE_USER, demand=["worst", "hardest"], target_error=[0.1, 1e-6])
    found = [(setting.demand, setting.target_error) for setting in study.settings("run")]
    assert found == [("worst", 0.01), ("hardest", 0.1), ("hardest", 1e-6)]
    assert len(cachecast.explain(study)) == 1
