import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cachecast.phy

CALLER = """
from cachecast.phy.kernels.jit import jit
from cachecast.phy.callee import value

@jit
def call():
    return value()
"""
CALLEE = "from cachecast.phy.kernels.jit import inline\n\n@inline\ndef value():\n    return {}\n"


@pytest.fixture
def package(tmp_path):
    """A copy of the decorators, with two kernels in files of their own."""
    folder = tmp_path / "cachecast" / "phy"
    (folder / "kernels").mkdir(parents=True)
    shutil.copy(Path(cachecast.phy.__file__).parent / "kernels" / "jit.py", folder / "kernels")
    for name in ("../__init__.py", "__init__.py", "kernels/__init__.py"):
        (folder / name).touch()
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


def call(package, **environment):
    script = "from cachecast.phy.caller import call; print(call())"
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=package.parents[1],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return int(done.stdout), "Compiling" in done.stderr


def test_a_kernel_compiles_once_and_again_when_its_helper_changes(package, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    assert call(package, **cache) == (1, True)
    assert call(package, **cache) == (1, False)
    (package / "callee.py").write_text(CALLEE.format(2))
    assert call(package, **cache) == (2, True)
    for torn in (tmp_path / "kernels").rglob("*.nb?"):
        torn.write_bytes(b"torn")
    assert call(package, **cache) == (2, True)


def test_it_runs_where_no_cache_folder_can_be_made(package, tmp_path):
    # Folders under a file cannot be made by anyone, root included.
    nowhere = str(package / "caller.py" / "folder")
    (tmp_path / f"cachecast-kernels-{getattr(os, 'getuid', int)()}").touch()
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA", "HOME"), nowhere)
    assert call(package, **folders, TMPDIR=str(tmp_path))[0] == 1
