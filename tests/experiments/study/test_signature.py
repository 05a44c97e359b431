"""Editors, type checkers and `help` know every key."""

import inspect
import pydoc

from cachecast import Study
from cachecast.experiments.study.keys import READERS
from cachecast.experiments.study.signature import StudyKeys


def test_the_signatures_have_every_key():
    assert set(StudyKeys.__annotations__) == set(READERS)
    assert list(inspect.signature(Study).parameters) == list(READERS)
    assert list(inspect.signature(Study.load("demo").replace).parameters) == list(READERS)


def test_help_says_what_each_key_means():
    text = pydoc.render_doc(Study)
    assert "blocklength: blocklength n [channel use] (default: 1024)" in text
    for name in READERS:
        assert f" {name}: " in text and f" {name}: None" not in text
