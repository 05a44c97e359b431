"""One worker compiles every kind of kernel that a sweep needs."""

import pytest
from small_studies import small_study

from cachecast.experiments.runner.batches import tiny_cases, warm_up


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("fading", ["rayleigh", "none"]),
        ("access", ["tdma", "superposed"]),
        ("power_constraint", ["per-frame", "average"]),
        ("sampling", ["rare", "plain"]),
        ("code", ["ldpc-5g", "polar"]),
        ("list_size", [8, 1]),
    ],
)
def test_each_swept_choice_is_warmed_up_and_sizes_share_a_case(key, values):
    keys = {"code": "polar", key: values, "blocklength": [64, 4096], "seed": [1, 2]}
    cases = tiny_cases(small_study(**keys, margin_db=[1, 2]).settings("run"))
    assert [getattr(case, key) for case in cases] == values


@pytest.mark.parametrize(
    ("keys", "sampler"),
    [
        ({"code": "polar"}, "tilting"),
        ({"code": "polar", "list_size": 2}, "annealing"),
        ({"code": "polar", "fading": "rayleigh"}, "deep-fades"),
    ],
)
def test_the_rare_event_sampler_is_warmed_up(monkeypatch, keys, sampler):
    class Unbuilt:
        def tally(self, start, stop):
            pass

    built = []
    monkeypatch.setattr(
        "cachecast.experiments.link.point.Point.simulator",
        lambda point: built.append(point.sampler) or Unbuilt(),
    )
    warm_up(tiny_cases(small_study(**keys, sampling="rare").settings("run")))
    assert {"plain", sampler} <= set(built)
