"""A refusal names a key as it was typed, and not in its normal form."""

import re

import pytest

from cachecast import InputError, Study, run


class Unbuilt:
    name, revision = "unbuilt", 1

    def build(self, layer):
        pytest.fail("it was built")


LINK = Study(subfile_rates=[0.5], noise=[1], blocklength=32)
#: A code that can carry rates whose asymptotic power is past what rounding allows.
LOUD = {"code": Unbuilt()}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"power_db": 110.1}, "^power_db = 110.1 gives .* SNR of 110.1 dB, .*change power_db$"),
        ({"power": 1e12}, r"^power = 1e\+12 gives .*change power$"),
        ({"fractions": [1], "file_rate": 20}, "lower file_rate"),
        ({"fractions": [1], "file_rate": 20, "gains_db": [3]} | LOUD, "fractions or gains_db$"),
        ({"subfile_bits": [640], "gains": [2]} | LOUD, "change subfile_bits or gains$"),
        ({"subfile_bits": [300]}, "lower subfile_bits"),
        (
            {"subfile_bits": [16, 16], "noise": [2, 1], "cache_size_bits": 24},
            "cache_size_bits = 24",
        ),
    ],
)
def test_a_refusal_names_the_key_that_was_typed(keys, words):
    with pytest.raises(InputError, match=words):
        run(LINK.replace(**keys), workers=1)


def test_a_skipped_setting_is_named_as_it_was_typed(capsys):
    study = LINK.replace(code="gaussian-ensemble", gains_db=[[0], [50.5]], power_db=[3, 160])
    run(study, workers=1)
    assert re.match(r"Skipped gains_db = \[50.5\], power_db = 160: ", capsys.readouterr().err)
