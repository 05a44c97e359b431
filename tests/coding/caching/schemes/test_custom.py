from dataclasses import dataclass

import pytest
from plan_twin import check_delivery, rounded_power

import cachecast
from cachecast import Layer
from cachecast.coding.caching.demands import all_demands
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.schemes.registry import make_plan

NETWORK = Network((1, 0), (2, 1), 1)


@dataclass
class Halves:
    """Maddah-Ali and Niesen's scheme for two users."""

    name: str = "halves"
    revision: int = 1

    def split(self, network, subfile):
        return [1 / 2, 1 / 2]

    def place(self, network, pieces):
        return [[halves[user] for halves in pieces.values()] for user in range(2)]

    def deliver(self, network, pieces, demand):
        return [Layer(column=[pieces[demand[0],][1] ^ pieces[demand[1],][0]])]


class FirstFileCached:
    """Both users hold file 1, so renaming files changes the cost."""

    name, revision = "first", 1

    def place(self, network, pieces):
        return [pieces[1,]] * 2

    def deliver(self, network, pieces, demand):
        return [Layer(row=pieces[file,]) for file in demand]


def changed(**methods):
    return type("Changed", (Halves,), methods)()


def test_it_needs_what_the_same_scheme_of_ours_needs():
    for demand in all_demands(2, 2):
        ours = make_plan(NETWORK, "superposition", demand)
        assert make_plan(NETWORK, Halves(), demand).asymptotic_power == ours.asymptotic_power == 2


@pytest.mark.parametrize("blocklength", [1, 7, 64])
@pytest.mark.parametrize("noise", [(2, 1), (1, 2)])
def test_bits_that_do_not_split_still_arrive(noise, blocklength):
    network = Network((1, 0), noise, 1)
    for demand in [(1, 2), (2, 2)]:
        plan = make_plan(network, Halves(), demand)
        cut = check_delivery(plan, network, blocklength)
        odd_bits = blocklength % 2 * len(set(demand))
        assert sum(shape.bits for shape in cut.broadcast.shapes) == blocklength // 2 + odd_bits
        assert rounded_power(cut) >= plan.asymptotic_power


def test_the_worst_demand_is_not_assumed_to_be_free_of_the_files_names():
    plan = make_plan(NETWORK, FirstFileCached(), (2, 1))
    assert (plan.row_rates, plan.column_rates) == ((0,), (1,)), "a row that the owner lacks"
    assert make_plan(NETWORK, FirstFileCached(), (1, 1)).asymptotic_power == 0
    assert make_plan(NETWORK, FirstFileCached(), "worst").demand[0] == 2


@dataclass
class SomeFilesCached:
    """Every user holds these files, and the others are sent whole."""

    files: tuple
    name, revision = "some", 1

    def place(self, network, pieces):
        return [[pieces[file,][0] for file in self.files]] * network.users

    def deliver(self, network, pieces, demand):
        return [Layer(column=[pieces[file,][0] for file in set(demand) - set(self.files)])]


def private_files(files, users):
    return Network((0.5,) + (0,) * (files - 1), (1,) * users, 1)


def test_among_many_demands_the_worst_still_avoids_the_cached_files():
    plan = make_plan(private_files(11, 3), SomeFilesCached((1, 2)), "worst")
    assert (plan.demand, plan.asymptotic_power) == ((3, 4, 5), pytest.approx(4**1.5 - 1))


def test_too_many_demands_are_refused_only_if_files_are_not_alike():
    assert make_plan(private_files(9, 4), SomeFilesCached(()), "worst").demand == (1, 2, 3, 4)
    with pytest.raises(cachecast.InputError, match="favour some files"):
        make_plan(private_files(9, 4), SomeFilesCached((9,)), "worst")


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"deliver": lambda *_: []}, r"user 1 cannot recover W\{1\}\[1\] of file 1"),
        ({"place": lambda s, n, p: [p[1,] + p[2,], []]}, "places 2 at user 1"),
        ({"place": lambda *_: [[]]}, "1 caches; give 2"),
        ({"place": lambda *_: None}, "place gave a NoneType"),
        ({"place": lambda s, n, p: [[p[1,]], []]}, "place gave a tuple"),
        ({"place": None}, "no method place"),
        ({"split": lambda *_: [0.5, 0.4]}, "add up to 1"),
        ({"split": lambda *_: 2}, "add up to 1"),
        ({"deliver": lambda s, n, p, d: [p[1,]]}, "cachecast.Layer"),
    ],
)
def test_a_faulty_scheme_is_named(methods, message):
    with pytest.raises(cachecast.InputError, match=message):
        make_plan(NETWORK, changed(**methods), "worst")


def test_only_pieces_of_one_rate_can_be_xored():
    scheme = changed(split=lambda *_: [0.4, 0.6])
    with pytest.raises(cachecast.InputError, match="one rate"):
        make_plan(Network((1, 0), (2, 1), 2), scheme, (1, 2))


def test_a_scheme_that_was_changed_gets_a_new_plan():
    scheme = changed(split=lambda self, *_: self.shares)
    scheme.shares = [0.5, 0.5]
    make_plan(NETWORK, scheme, (1, 2))
    scheme.shares = [0.5]
    with pytest.raises(cachecast.InputError):
        make_plan(NETWORK, scheme, (1, 2))


def test_it_is_predicted_explained_and_simulated_on_workers(as_a_script):
    study = cachecast.Study(
        subfile_rates=[1, 0], noise=[2, 1], cache=1, scheme=Halves(), blocklength=63
    )
    assert cachecast.predict(study)["halves"].tolist() == [2]
    assert "C1.1 = W{1}[1] ⊕ W{2}[0]" in str(cachecast.explain(study)[0])
    study = study.replace(code="gaussian-ensemble", margin_db=[-6, 12], max_frames=64)
    assert cachecast.run(study, workers=2).points["error_rate"].round().tolist() == [1, 0]
