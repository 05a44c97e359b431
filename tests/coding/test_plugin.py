import sys
import types

import numpy as np
import pytest
from settings import THREE_USER, one_link, simulate, spread

import cachecast


class Uncoded:
    """BPSK, a bit a symbol."""

    name, revision = "bpsk", 1

    def __init__(self, encode=None, decode=None):
        self.encode = encode or (lambda bits: 1 - 2.0 * bits)
        self.decode = decode or (lambda received, noise_variance, row: received < 0)

    def build(self, layer):
        return self


def test_uncoded_bpsk_at_0_db_has_the_error_rate_of_real_noise():
    tally = simulate(1000, **one_link(1), code=Uncoded(), blocklength=100, power=1)
    assert tally.bit_errors[0] / 1e5 == pytest.approx(0.158655, abs=spread(0.1587, 1e5))


def test_the_noise_variance_given_to_a_code_is_the_true_one():
    llrs = []

    def decode(received, noise_variance, row):
        llrs.append(np.abs(2 * received / noise_variance))
        return received < 0

    simulate(320, subfile_rates=(1,), noise=(4,), code=Uncoded(decode=decode), power=400)
    llrs = np.concatenate(llrs)
    assert llrs.mean() == pytest.approx(200, abs=4 * 20 / llrs.size**0.5)
    assert llrs.var() == pytest.approx(400, rel=4 * (2 / llrs.size) ** 0.5)


def test_only_the_owner_is_given_the_row():
    rows = []

    class Recorder:
        name, revision = "recorder", 1

        def build(self, layer):
            def decode(received, noise_variance, row):
                rows.append(None if row is None else row.shape[1])
                return np.zeros((len(received), layer.bits))

            return Uncoded(lambda bits: np.ones((len(bits), layer.blocklength)), decode)

    simulate(32, **THREE_USER, code=Recorder(), blocklength=16, margin_db=3)
    assert rows == [2, None, 2, None, None, None]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (Uncoded(encode=lambda bits: 2 - 4.0 * bits), "mean square 4"),
        (Uncoded(encode=lambda bits: 1.0 * bits), "mean square 0.5|mean square 0.49"),
        (Uncoded(encode=lambda bits: bits[:, 1:]), "shape"),
        (Uncoded(encode=lambda bits: bits * np.nan), "NaN"),
        (Uncoded(encode=lambda bits: bits * 1j), "real numbers"),
        (Uncoded(decode=lambda received, *_: received), "only 0 and 1"),
        (Uncoded(decode=lambda received, *_: None), "shape"),
    ],
)
def test_a_faulty_code_is_told_so_and_gives_no_number(code, message):
    with pytest.raises(cachecast.InputError, match=message):
        simulate(32, **one_link(1), code=code, blocklength=64, power=1)


def test_a_users_code_gives_the_same_counts_on_workers(as_a_script):
    study = cachecast.Study(**one_link(1), code=Uncoded(), blocklength=8, power=[4, 9])
    one, two = (cachecast.run(study, workers=workers).points for workers in (1, 2))
    assert list(one["code"]) == ["bpsk"] * 2
    np.testing.assert_array_equal(one["bit_errors"], two["bit_errors"])


def test_a_module_that_workers_lack_is_named(monkeypatch):
    module = types.ModuleType("only_here")
    module.Code = type("Code", (Uncoded,), {"__module__": "only_here"})
    monkeypatch.setitem(sys.modules, "only_here", module)
    study = cachecast.Study(**one_link(1), code=module.Code(), blocklength=8, power=4)
    with pytest.raises(cachecast.InputError, match="cannot import the module 'only_here'"):
        cachecast.run(study, workers=2)
