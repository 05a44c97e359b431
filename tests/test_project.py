"""The shape of the project: its imports, and what they load."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: The folders from the lowest up. A bare package stands for its loose files.
ORDER = """
    phy/kernels phy phy/channel phy/theory phy/waveform phy/design phy/allocation phy/ensemble
    phy/rare coding coding/caching coding/codebook coding/polar coding/ldpc experiments
    experiments/study experiments/tables experiments/design experiments/link experiments/storage
    experiments/searches experiments/runner experiments/reports experiments/plots
""".split()  # noqa: SIM905
SOURCES = [path for top in ("phy", "coding", "experiments") for path in (ROOT / top).rglob("*.py")]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def height(parts):
    """The place in `ORDER` of the folder that holds a module, given as the parts of its name."""
    folder = "/".join(parts[:2])
    return ORDER.index(folder if (ROOT / folder).is_dir() else parts[0])


def test_imports_point_down_only():
    for path in SOURCES:
        own = height(path.relative_to(ROOT).with_suffix("").parts)
        for module in imports_of(path):
            top, *parts = module.split(".")
            assert top not in ORDER, f"{path} imports {module}"
            if top == "cachecast":
                assert height(parts) <= own, f"{path} imports {module}"


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, cachecast; print(*{'numpy', 'numba', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_no_modules_import_each_other():
    imports = {}
    for path in SOURCES:
        name = ".".join(("cachecast", *path.relative_to(ROOT).with_suffix("").parts))
        imports[name] = set(imports_of(path))
    graphlib.TopologicalSorter(imports).prepare()


def test_explain_and_predict_load_no_compiler():
    script = "import sys, cachecast as c; c.explain('demo'); c.predict('demo'); print(*sys.modules)"
    assert "numba" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()
