"""The progress display."""

import time

import pytest

from cachecast.experiments import progress


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(130, "2 minutes"), (5000, "80 minutes"), (4e4, "10 hours"), (1e11, "3,000 years")],
)
def test_rough_durations(seconds, words):
    assert progress.rough_duration(seconds) == words


def test_a_log_gets_lines_during_one_long_step_unless_they_are_turned_off(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.01)
    with progress.Progress("letters", 1, shown=False):
        time.sleep(0.1)
    assert capsys.readouterr().err == ""
    give_up = time.monotonic() + 60
    for letter in progress.with_progress("ab", "letters"):
        while letter == "b" and "Progress: 1/2 letters" not in capsys.readouterr().err:
            assert time.monotonic() < give_up
            time.sleep(0.01)
