"""Zero each 512-byte sector of a results file of each format. None may load with other values.

python -m validation.damage
"""

import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from cachecast import InputError, load

SECTOR = 512
DATA = Path(__file__).parents[1] / "tests" / "data"


def outcomes_of_zeroing(source: Path, sectors: Iterable[int], folder: Path) -> dict[int, str]:
    """What loading gives with each of these sectors zeroed: "same", "refused" or "wrong"."""
    data, expected, damaged = source.read_bytes(), _cells(source), folder / "damaged.h5"
    outcomes = {}
    for sector in sectors:
        start, stop = sector * SECTOR, min((sector + 1) * SECTOR, len(data))
        damaged.write_bytes(data[:start] + bytes(stop - start) + data[stop:])
        try:
            outcomes[sector] = "same" if _cells(damaged) == expected else "wrong"
        except InputError:
            outcomes[sector] = "refused"
    return outcomes


def _cells(path: Path) -> object:
    results = load(path)
    return results.points.rows(), results.gaps.rows(), results.solutions.rows(), results.studies


def main() -> None:
    for source in sorted(DATA.glob("*.h5")):
        with tempfile.TemporaryDirectory() as folder:
            sectors = range(-(-source.stat().st_size // SECTOR))
            outcomes = outcomes_of_zeroing(source, sectors, Path(folder))
        print(source.name, dict(Counter(outcomes.values())), flush=True)
        wrong = [sector for sector, outcome in outcomes.items() if outcome == "wrong"]
        assert not wrong, f"{source.name} is misread with any of the sectors {wrong} zeroed"


if __name__ == "__main__":
    main()
