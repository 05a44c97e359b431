"""A stored row never answers for a plug-in that has changed, and always for one that has not."""

import os
import subprocess
import sys

import pytest
from small_studies import counts

from cachecast import Study, load, run
from cachecast.experiments.link.point import Point
from cachecast.experiments.study.fingerprint import fingerprint

PLUGIN = """
import functools, threading
from dataclasses import dataclass, field
import numpy as np

LIMIT = 100
UNUSED = 0

@functools.cache
def scale(factor=1.0):
    return factor

def offset_by(offset):
    return lambda signal: signal + offset

class Base:
    gain = 1.0
    @property
    def noise(self):
        return 1.5

@dataclass
class Clipping(Base):
    taps: object = field(default_factory=lambda: np.ones(2000))
    calls: list = field(default_factory=list)
    name, revision = "clipping", 1

    def __call__(self, signal, gains, rng):
        self.calls.append(len(signal))
        clipped = np.clip(self.shift(signal), -LIMIT, LIMIT) * scale() * self.gain
        outputs = gains[:, None, None] * np.array([frame * 1.00 for frame in clipped])
        return outputs + self.noise * rng.standard_normal(outputs.shape)

plugin = Clipping()
plugin.shift, plugin.lock, plugin.itself = offset_by(0.0), threading.Lock, plugin
plugin.tags, plugin.mix = {"a", "b", "c", "d"}, functools.partial(max, 7)
plugin.taps[1000] = 3
"""
STUDY = Study(subfile_rates=[0.5], noise=[1], blocklength=32, power_db=6, max_frames=200)


def plugin(old="", new=""):
    assert old in PLUGIN
    namespace = {"__name__": "__main__"}
    exec(PLUGIN.replace(old, new), namespace)
    return namespace["plugin"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("LIMIT = 100", "LIMIT = 1"),
        ("factor=1.0", "factor=2.0"),
        ("return factor", "return -factor"),
        ("offset_by(0.0)", "offset_by(0.1)"),
        ("gain = 1.0", "gain = 0.5"),
        ("return 1.5", "return 2.5"),
        ("frame * 1.00", "frame * 1.01"),
        ("standard_normal", "standard_cauchy"),
        ("outputs + self", "outputs - self"),
        ("[1000] = 3", "[1000] = 4"),
        ('"d"}', '"e"}'),
        ("max, 7", "min, 7"),
        ('"clipping", 1', '"clipping", 2'),
    ],
)
def test_any_change_of_code_or_attributes_is_noticed(old, new):
    assert fingerprint(plugin(old, new)) != fingerprint(plugin())


@pytest.mark.parametrize(
    ("old", "new"), [("UNUSED = 0", "UNUSED = 1"), ("LIMIT = 100", "\n\n# Volts.\nLIMIT = 100")]
)
def test_comments_and_unrelated_variables_do_not_count(old, new):
    assert fingerprint(plugin(old, new)) == fingerprint(plugin())


@pytest.mark.parametrize("use", ["import helper", "from helper import more as helper"])
def test_a_change_in_another_module_of_the_users_is_noticed(tmp_path, monkeypatch, use):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for limit in 1, 2, 1:
        text = f"def limit():\n    return {limit}\nmore = limit\n"
        (tmp_path / "helper.py").write_text(text)
        found.append(fingerprint(plugin("return 1.5", f"{use}; return helper.limit")))
        del sys.modules["helper"]
    assert found[0] == found[2] != found[1]


def test_another_process_finds_the_same_fingerprint():
    script = (
        PLUGIN + f"from {fingerprint.__module__} import fingerprint\nprint(fingerprint(plugin))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "5"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == fingerprint(plugin())


def test_a_changed_channel_is_measured_again_and_an_unchanged_one_is_not(tmp_path, capsys):
    path, used = tmp_path / "a.h5", plugin()
    first = run(STUDY, channel=used, output=path, workers=1)
    assert used.calls and "another version" not in capsys.readouterr().err
    changed = run(STUDY, channel=plugin("LIMIT = 100", "LIMIT = 1"), output=path, workers=1)
    assert changed.points["error_rate"][0] > 2 * first.points["error_rate"][0]
    assert "'clipping' came from another version" in capsys.readouterr().err
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Point, "simulator", lambda point: pytest.fail("it simulated"))
        for again in used, plugin():
            assert counts(run(STUDY, channel=again, output=path, workers=1)) == counts(first)
    assert len(set(load(path).pool().points["fingerprint"])) == 2


def test_the_fingerprint_changes_no_random_number():
    one, other = plugin(), plugin("[1000] = 3", "[1000] = 4")
    first, second = (run(STUDY, channel=each, workers=1).points for each in (one, other))
    assert first["point_key"] != second["point_key"]
    assert first["frame_errors"] == second["frame_errors"] > 0
    assert first["bit_errors"].tolist() == second["bit_errors"].tolist()
