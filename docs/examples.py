"""Follow a page of the manual as its reader would, in the current folder.

``python -m docs.examples PAGE`` saves the files that the page names, and runs its commands and its
Python. With ``--pictures`` it also replaces the page's pictures by those that the commands drew.
"""

import argparse
import re
import shlex
import shutil
from pathlib import Path

from cachecast.__main__ import main

#: A block of code, and the name under which the sentence before it says to save it.
BLOCK = re.compile(r"(?:as\s`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def follow(page: Path) -> None:
    """Go through the page's blocks in order. Commands other than ours are left out."""
    names = {"__name__": "__main__"}
    for name, language, text in BLOCK.findall(page.read_text("utf-8")):
        if name:
            Path(name).write_text(text, "utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.splitlines():
                program, *words = shlex.split(line, comments=True)
                if program == "cachecast":
                    workers = ["--workers", "1"] if words[0] in ("run", "gap", "solve") else []
                    if main([*words, *workers]) != 0:
                        raise RuntimeError(f"{page.name}: `{line}` failed")


def pictures(page: Path) -> list[Path]:
    """The plots that the page shows."""
    return [page.parent / name for name in re.findall(r'src="(.*?\.png)"', page.read_text("utf-8"))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("--pictures", action="store_true")
    arguments = parser.parse_args()
    follow(arguments.page)
    for picture in pictures(arguments.page) if arguments.pictures else ():
        shutil.copy(picture.name, picture)
