"""The manual: its tables are current, its links lead somewhere, and its examples do as it says."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cachecast
from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.study.keys import READERS
from docs.examples import BLOCK, follow, pictures
from docs.tables import current

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = {page: page.read_text("utf-8") for page in [README, *sorted(ROOT.glob("docs/*.md"))]}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_tables_of_keys_and_columns_are_current():
    stale = [page.name for page, text in PAGES.items() if current(text) != text]
    assert not stale, "run python -m docs.tables"
    keys, columns = (PAGES[ROOT / "docs" / name] for name in ("studies.md", "results.md"))
    assert [name for name in READERS if f"| `{name}` |" not in keys] == []
    assert [name for name in COLUMNS if name not in READERS and f"`{name}`" not in columns] == []


def test_every_public_name_exists_and_is_documented():
    for name in cachecast.__all__:
        assert getattr(cachecast, name).__doc__, name
        assert re.search(rf"(cachecast\.|`){name}\b", "".join(PAGES.values())), name


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', BLOCK.sub("", text)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, link)


def test_the_source_names_only_pages_that_exist():
    for folder in "phy", "coding", "experiments", "benchmarks", "fitting", "studies", "validation":
        for path in (ROOT / folder).rglob("*.py"):
            for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8")):
                assert (ROOT / name).exists(), (path, name)


def test_the_citation_has_the_current_version():
    assert f"version: {cachecast.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"version {cachecast.__version__}" in PAGES[README]


@pytest.mark.parametrize(
    "page",
    [page for page, text in PAGES.items() if "```python" in text and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_the_python_of_a_page_runs(page, tmp_path):
    blocks = (text for _, language, text in BLOCK.findall(PAGES[page]) if language == "python")
    script = tmp_path / "snippets.py"
    script.write_text("\n".join(blocks), "utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_readmes_study_has_no_limit_that_would_cut_a_gap_short(tmp_path):
    (text,) = (text for name, _, text in BLOCK.findall(PAGES[README]) if name == "mine.toml")
    (tmp_path / "mine.toml").write_text(text, "utf-8")
    settings = cachecast.Study.load(tmp_path / "mine.toml").settings("gap")
    assert [setting.max_frames for setting in settings] == [None, None]


def test_the_tutorial_gives_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(TUTORIAL)
    assert all(Path(picture.name).exists() for picture in pictures(TUTORIAL))
    _, plan = (text for _, language, text in BLOCK.findall(PAGES[TUTORIAL]) if language == "text")
    assert plan in capsys.readouterr().out

    for row in cachecast.load("link.h5").points.rows():
        exact = math.erfc(math.sqrt(10 ** (row["ebn0_db"] / 10))) / 2
        assert row["bit_error_rate"][0] == pytest.approx(exact, rel=4 / row["bit_errors"][0] ** 0.5)
    with_row, without = cachecast.load("rows.h5").points["error_rate"]
    assert 0.005 < with_row < 0.015 and without > 0.75

    # The page rounds to 0.1 dB, and a gap is measured to 0.05 dB.
    for row in cachecast.load("cached.h5").gaps.rows():
        shown = re.search(rf"^\| `{row['code']}` \|(.*)\|", PAGES[TUTORIAL], re.MULTILINE)[1]
        measured = [row[name] for name in ("power_db", "gap_db", "converse_gap_db")]
        assert measured == pytest.approx([float(cell) for cell in shown.split("|")], abs=0.15)
    gaps = cachecast.load("figure.h5").gaps
    power = {(row["scheme"], row["blocklength"]): row["power_db"] for row in gaps.rows()}
    for length in set(gaps["blocklength"]):
        assert 0.7 < power["superposition", length] - power["piggyback", length] < 1.0
