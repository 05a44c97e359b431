"""Pilot frames choose a point's sampler, whatever its prediction says."""

from dataclasses import replace

import pytest
from search_driver import Driver

import cachecast
from cachecast.experiments.link.point import design_point
from cachecast.experiments.runner import dispatcher
from cachecast.experiments.searches.sampling import choose_sampler
from cachecast.phy.rare.sampler import Offer

STUDY = cachecast.Study(subfile_rates=[0.5], noise=[1], blocklength=64, sampling="rare")


def point_of(**keys):
    return design_point(STUDY.replace(demand=[1], **keys).settings("run")[0])


def chosen(point):
    search, reply = choose_sampler(point), None
    try:
        while True:
            reply = Driver().serve(search.send(reply))
    except StopIteration as end:
        return end.value.sampler


@pytest.mark.parametrize("predicted", [0.5, 1e-9, 0.0])
@pytest.mark.parametrize(("margin_db", "sampler"), [(2, "plain"), (9, "tilting"), (16, None)])
def test_a_pilot_run_chooses_whatever_is_predicted(predicted, margin_db, sampler):
    point = replace(point_of(margin_db=margin_db), predicted_error=predicted)
    # The last point errs less than once in 1e30 frames, which is checked only if it is predicted.
    assert chosen(point) == (sampler or ("tilting" if predicted else "plain"))


def test_a_sampler_that_draws_no_errors_is_passed_over():
    point = point_of(margin_db=9)
    useless = Offer("useless", lambda parts: None, cost=100, plain_above=1e-3, needs_trial=True)
    tried = replace(point.offers[0], cost=100, needs_trial=True)
    assert chosen(replace(point, offers=(useless, tried))) == "tilting"
    assert chosen(replace(point, offers=(useless,))) == "plain"


@pytest.mark.parametrize(
    ("coherence", "power_db", "sampler"), [(64, 50, "deep-fades"), (16, 17.7, "annealing")]
)
def test_deep_fades_give_way_to_annealing_where_their_weights_are_uneven(
    coherence, power_db, sampler
):
    keys = {"subfile_rates": [0.25], "blocklength": 128, "fading": "rayleigh"}
    point = point_of(**keys, coherence=coherence, power_db=power_db)
    assert (point.sampler, chosen(point)) == ("deep-fades", sampler)


def test_a_run_takes_the_pilots_choice_and_keeps_it_when_resumed(tmp_path, monkeypatch):
    def misjudged(*arguments):
        return replace(design_point(*arguments), predicted_error=0.5).drawn_by("plain")

    def row_after(max_frames):
        study = STUDY.replace(margin_db=9, max_frames=max_frames)
        return cachecast.run(study, output=tmp_path / "rare.h5", workers=1).points.rows()[0]

    monkeypatch.setattr(dispatcher, "design_point", misjudged)
    assert row_after(64)["sampler"] == "tilting"
    monkeypatch.delattr(dispatcher, "choose_sampler")
    longer = row_after(128)
    assert (longer["sampler"], longer["frames"]) == ("tilting", 128)
