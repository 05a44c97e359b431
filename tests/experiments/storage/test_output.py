"""Replacing files: in one step, by one writer, and without harm to any file that is not ours."""

import errno
import os
import shutil
import subprocess
import sys
import types
from contextlib import closing
from pathlib import Path

import portalocker
import pytest
from small_studies import counts, small_study

from cachecast import InputError, load, merge, run
from cachecast.experiments.storage import output, store
from cachecast.experiments.storage.output import Output, replace_file

FORMAT1 = Path(__file__).parents[2] / "data" / "format1.h5"
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs links, modes or home folders")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["r.h5.tmp", "r.h5.lock", ".cachecast-0123456789abcdef.tmp"])
def test_merge_keeps_an_input_whatever_its_name(tmp_path, name):
    source = shutil.copyfile(FORMAT1, tmp_path / name)
    merge([source], tmp_path / "r.h5")
    assert counts(load(tmp_path / "r.h5")) == counts(load(FORMAT1))
    assert contents(tmp_path).keys() == {name, "r.h5"}
    assert source.read_bytes() == FORMAT1.read_bytes()


def test_what_a_killed_writer_left_is_cleared(tmp_path):
    script = (
        "import os, sys; from cachecast.experiments.storage.output import Output; "
        "os.replace = lambda *_: os._exit(9); Output(sys.argv[1]).replace(b'half')"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "a"]).returncode == 9
    assert len(contents(tmp_path)) == 2
    with closing(Output(tmp_path / "a")) as writer:
        writer.replace(b"whole")
    assert contents(tmp_path) == {"a": b"whole"}


def test_a_second_writer_is_refused_until_the_first_has_closed(tmp_path):
    with closing(Output(tmp_path / "a")), pytest.raises(InputError, match="another run"):
        Output(tmp_path / "a")
    Output(tmp_path / "a").close()
    assert contents(tmp_path) == {}


def test_without_locks_two_writers_lose_nothing(tmp_path, monkeypatch):
    def unsupported(*arguments, **options):
        raise portalocker.LockException(OSError(errno.ENOLCK, "No locks available"))

    monkeypatch.setattr(portalocker.TemporaryFileLock, "acquire", unsupported)
    with closing(Output(tmp_path / "a")) as first, closing(Output(tmp_path / "a")) as second:
        first.replace(b"first")
        second.replace(b"second")
        first.replace(b"first again")
    assert sorted(contents(tmp_path).values()) == [b"first again", b"second"]


def test_the_data_is_on_the_disk_before_it_takes_the_files_name(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(output, "_sync", lambda _: seen.append(contents(tmp_path)))
    replace_file(tmp_path / "a", b"data")
    assert list(seen[0].values()) == [b"data"] and "a" not in seen[0]
    assert seen[1:] == ([] if os.name == "nt" else [{"a": b"data"}])


def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch):
    calls = []
    fcntl = types.SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda _, call: calls.append(call))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "fcntl", fcntl)
        patch.setattr(sys, "platform", "darwin")
        replace_file(tmp_path / "a", b"data")
    assert calls[0] == 51


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_write_that_fails_leaves_the_earlier_file(tmp_path, monkeypatch, error):
    def fail(_):
        raise error

    (tmp_path / "a.png").write_bytes(b"earlier")
    monkeypatch.setattr(output, "_sync", fail)
    with pytest.raises(InputError if isinstance(error, OSError) else KeyboardInterrupt):
        replace_file(tmp_path / "a.png", b"later")
    assert contents(tmp_path) == {"a.png": b"earlier"}


@pytest.fixture
def refusals(monkeypatch):
    """While this list has entries, a.h5 is open elsewhere as on Windows. Each try takes one."""
    left, replace = [], os.replace

    def refusing(draft, target):
        if target.name == "a.h5" and left and left.pop():
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(output, "_READERS_PREVENT_RENAMING", True)
    monkeypatch.setattr(store, "_CHECKPOINT_PATIENCE_SECONDS", 0.0)
    return left


def test_a_reader_on_windows_holds_back_checkpoints_and_is_waited_for(tmp_path, refusals, capsys):
    refusals += [True] * 4
    with store.writing(tmp_path / "a.h5") as rows:
        rows.absorb(FORMAT1)
        rows.checkpoint()
        rows.checkpoint()
        assert rows.changed and len(capsys.readouterr().err.splitlines()) == 1
        rows.save()
    assert os.listdir(tmp_path) == ["a.h5"]
    assert counts(load(tmp_path / "a.h5")) == counts(load(FORMAT1))


def test_a_reader_that_never_closes_costs_no_results(tmp_path, refusals, monkeypatch):
    refusals += [True] * 100
    monkeypatch.setattr(store, "_LAST_PATIENCE_SECONDS", 0.0)
    with pytest.raises(InputError, match="another program has it open") as refusal:
        merge([FORMAT1], tmp_path / "a.h5")
    (spare,) = tmp_path.iterdir()
    assert f"cachecast merge {spare}" in str(refusal.value)
    assert counts(load(spare)) == counts(load(FORMAT1))


@posix_only
def test_a_link_and_the_files_mode_survive(tmp_path):
    (tmp_path / "real.h5").touch(mode=0o640)
    (tmp_path / "link.h5").symlink_to("real.h5")
    run(small_study(margin_db=1), output=tmp_path / "link.h5", workers=1)
    assert (tmp_path / "link.h5").is_symlink()
    assert (tmp_path / "real.h5").stat().st_mode & 0o777 == 0o640
    assert len(load(tmp_path / "real.h5").points) == 1


@posix_only
@pytest.mark.parametrize("write", [Output, lambda path: replace_file(path, b"")])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("~nouser/x.h5", "there is no folder ~nouser"),
        ("link.h5", "there is no folder .*/missing$"),
        ("a\0.h5", "NUL"),
        ("x" * 300, "too long"),
    ],
)
def test_an_output_that_cannot_be_written_is_one_line(tmp_path, monkeypatch, write, name, words):
    monkeypatch.chdir(tmp_path)
    Path("link.h5").symlink_to("missing/x.h5")
    with pytest.raises(InputError, match=words):
        write(name)
    assert os.listdir() == ["link.h5"]


@pytest.mark.parametrize("name", ["~nouser/x.h5", "a\0.h5"])
def test_an_input_that_cannot_be_named_is_one_line(name):
    with pytest.raises(InputError, match=r"cannot read|NUL"):
        load(name)
