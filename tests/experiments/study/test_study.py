"""Keys from Python, the grid that they sweep, and its limits."""

import itertools
import pickle
from dataclasses import dataclass, fields
from fractions import Fraction

import numpy as np
import pytest

from cachecast.experiments.study import sweep
from cachecast.experiments.study.keys import READERS, Setting
from cachecast.experiments.study.study import Study, as_study
from cachecast.phy.input_errors import InputError

BASE = Study(subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache=0.125)


@dataclass
class Own:
    """As a user would write it: it compares, so it does not hash."""

    name: str = "mine"
    revision: int = 1
    knob: int = 0


def swept(study, *names, purpose="run"):
    return [tuple(getattr(s, name) for name in names) for s in study.settings(purpose)]


def test_defaults():
    network = {"subfile_rates": (0.25,) * 3, "noise": (2.0, 1.0, 0.5), "cache": 0.125}
    assert BASE.settings("run") == [Setting(**network, list_size=1)]


def test_every_field_of_a_setting_is_a_key_or_is_derived():
    assert {field.name for field in fields(Setting)} - set(READERS) == {
        "channel",
        "fingerprint",
        "forms",
        "typed_as",
    }


def test_python_values():
    study = Study(
        subfile_rates=np.full(2, 0.1, np.float32),
        noise=np.array([[2, 1], [3, 1]]),
        cache=Fraction(1, 16),
        blocklength=2 ** np.arange(3, 5),
        seed=range(2),
        margin_db=(db for db in [np.float64(1), np.array(2.0)]),
        max_frames=1e6,
        use_row=np.False_,
    )
    assert study == Study(
        subfile_rates=[0.1, 0.1],
        noise=[[2, 1], [3, 1]],
        cache=0.0625,
        blocklength=[8, 16],
        seed=[0, 1],
        margin_db=[1, 2],
        max_frames=1_000_000,
        use_row=False,
    )
    first = study.settings("run")[0]
    assert [type(v) for v in (first.blocklength, first.max_frames, first.cache)] == [
        int,
        int,
        float,
    ]
    assert pickle.loads(pickle.dumps(study)) == study


def test_fractions_gains_and_decibels():
    # The paper's third figure: these fractions are five equal subfile rates.
    study = Study(fractions=["1/16", "1/4", "3/8", "1/4", "1/16"], gains=[0.5, 2], power_db=20)
    assert swept(study, "subfile_rates", "noise", "power") == [((1 / 16,) * 5, (4, 0.25), 100)]
    assert swept(study.replace(file_rate=2), "subfile_rates") == [((1 / 8,) * 5,)]


def test_the_grid_is_the_full_product_with_the_power_innermost():
    study = BASE.replace(margin_db=[1, 2, 1.0], blocklength=[64, 32], cache=[0, "1/8", 0.125])
    expected = list(itertools.product([0, 0.125], [64, 32], [1, 2]))
    assert swept(study, "cache", "blocklength", "margin_db") == expected


def test_unused_keys_are_null_and_multiply_nothing():
    study = BASE.replace(
        code=["polar", "ldpc", "gaussian", "gaussian-ensemble"],
        list_size=[1, 8],
        levels=2,
        crc_length=[6, "auto"],
    )
    assert swept(study, "code", "list_size", "levels", "crc_length", "sampling") == [
        ("polar", 1, 2, None, "plain"),
        ("polar", 8, 2, 6, "plain"),
        ("polar", 8, 2, None, "plain"),
        ("ldpc", None, 2, None, "plain"),
        ("gaussian", None, None, None, "plain"),
        ("gaussian-ensemble", None, None, None, "plain"),
    ]
    study = BASE.replace(scheme=["hybrid", "superposition"], cache_split=[[1, 0, 0], [0, 1, 0]])
    assert swept(study, "cache_split") == [(None,), ((1, 0, 0),), ((0, 1, 0),)]


def test_each_command_sweeps_only_what_matters_to_it():
    study = BASE.replace(
        cache=[0, 0.1],
        scheme=["piggyback", "hybrid"],
        blocklength=[8, 16],
        margin_db=[1, 2, 3],
        target_error=[0.1, 0.01, 0.001, 1e-4, 1e-5],
    )
    sizes = {
        purpose: len(study.settings(purpose)) for purpose in ("predict", "explain", "run", "gap")
    }
    assert sizes == {"predict": 2, "explain": 4, "run": 24, "gap": 40}
    assert set(swept(study, "margin_db", purpose="gap")) == {(None,)}


def test_all_demands_up_to_renaming():
    demands = [demand for (demand,) in swept(BASE.replace(demand=["all", [1, 1, 2]]), "demand")]
    assert sorted(demands) == [(1, 1, 1), (1, 1, 2), (1, 2, 1), (1, 2, 2), (1, 2, 3)]


def test_a_key_replaces_its_alternatives():
    study = Study(fractions=[1], file_rate=2, gains=[2], margin_db=1, seed=3)
    other = study.replace(subfile_rates=[0.5], noise=[1], power=4, seed=None)
    assert other == Study(subfile_rates=[0.5], noise=[1], power=4)
    assert study.values("seed") == (3,)


def test_own_schemes_and_codes():
    mine = Own()
    study = BASE.replace(scheme=[mine, "hybrid", Own()], code=mine, list_size=8)
    assert swept(study, "scheme", "code", "list_size") == [
        (mine, mine, None),
        ("hybrid", mine, None),
    ]
    assert 'code = "mine"' in study.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise": [1, 0]}, "noise: 0 is out of range"),
        ({"noise": [-1]}, "noise: -1 is out of range"),
        ({"noise": [1] * 101}, "101 users are more than the limit of 100"),
        ({"noise": [1, [2]]}, "mixes"),
        ({"noise": {1, 2}}, "no order"),
        ({"noise": [1], "gains": [1]}, "alternatives"),
        ({"noise": None}, "noise is missing"),
        ({"subfile_rates": [1e-200, 0]}, "below the limit"),
        ({"subfile_rates": [0.25] * 40}, "over the limit of 200 bits"),
        ({"fractions": [0.5, 0.4]}, "add up to 0.9, not 1"),
        ({"file_rate": 2}, "goes with fractions"),
        ({"cache": float("nan")}, "cache: nan is not a finite number"),
        ({"cache": 1j}, "not a number"),
        ({"cache": True}, "not a number"),
        ({"cache": itertools.count()}, "limit of 10000"),
        ({"cache_split": [0.5, 0.5]}, "give 3, an entry per file"),
        ({"cache_split": [0.5, 0.5, 0.5]}, "add up to 1.5"),
        ({"demand": [0, 1, 2]}, "demand: 0 is out of range"),
        ({"demand": [1, 2, 4]}, "no file 4"),
        ({"demand": [1, 2]}, "give 3, an entry per user"),
        ({"seed": 2**100}, "seed: .* is out of range"),
        ({"seed": 10**5000}, "seed: .* is out of range"),
        ({"margin_db": 300}, "out of range"),
        ({"margin_db": 1, "power": 2}, "alternatives"),
        ({"blocklength": 10**7 + 1}, "at most 10000000"),
        ({"max_frames": [10, 20]}, "cannot be swept"),
        ({"use_row": "maybe"}, "neither"),
        ({"code": Own}, "give an instance"),
        ({"code": object()}, "name .* and revision"),
        ({"code": Own("polar")}, "one of ours"),
        ({"code": [Own(), Own(knob=1)]}, "its own name"),
        ({"blocklenght": 8}, "did you mean blocklength"),
        ({"sampling": "importance"}, "rare gives importance sampling"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        BASE.replace(**keys).settings("run")


def test_a_huge_sweep_is_refused_before_its_settings_are_built(monkeypatch):
    monkeypatch.setattr(sweep, "Setting", lambda **keys: pytest.fail("a setting was built"))
    study = BASE.replace(seed=range(1000), blocklength=range(1, 1001), list_size=range(1, 101))
    with pytest.raises(InputError, match=r"limit of 100000 points.*seed \(1000\)"):
        study.settings("run")
    # Twelve users have 4,213,597 demands, which is Bell's number B(12).
    with pytest.raises(InputError, match=r'100000 points.*demand = "all"'):
        Study(fractions=[1] + [0] * 11, noise=[1] * 12, demand="all").settings("gap")


def test_empty_files_are_a_study():
    assert swept(BASE.replace(subfile_rates=[0, 0]), "subfile_rates") == [((0, 0),)]


def test_as_study():
    assert as_study(BASE) is BASE
    assert as_study("demo").replace(seed=2).name == "demo"
    with pytest.raises(InputError, match="not a study"):
        as_study({"noise": [1]})
