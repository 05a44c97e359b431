"""Measure the error rates of list decoding, to which `list_fit.py` fits the predictor.

    python -m fitting.list_measure [PATTERN]...

It adds to list_errors.csv the cases that it lacks, or those of them that match a pattern such as
"*1e-09". A case is a link at the power predicted for some error rate, and gives a row for each
layer at each user. A plain case takes about a second, and an annealed one from 5 to 100. The table
holds every plain case, and part of the annealed ones. Its powers and CRCs were chosen by an earlier
fit, so a case that is measured again will be a slightly different one.
"""

import csv
import fnmatch
import itertools
import sys
from pathlib import Path

import numpy as np

from cachecast.coding.polar.scl.construction import is_biorthogonal
from cachecast.coding.polar.scl.predictor import list_model, log_unions
from cachecast.experiments.design.designer import Designer
from cachecast.phy.kernels.tile import TILE
from validation.insides import designed
from validation.settings import FIGURE_3, FIGURE_4, PRIVATE, THREE_USER, at_predicted

TABLE = Path(__file__).with_name("list_errors.csv")
MODEL = ("list_size", "bits", "crc_bits", "blocklength", "levels", "interference_share")
COLUMNS = ("case", *MODEL, "log_union", "error_rate", "errors")
SETTINGS = {
    "three-user": THREE_USER,
    "figure-4": FIGURE_4,
    "figure-3": FIGURE_3,
    "private": PRIVATE,
}
#: The blocklengths and bits of single links.
LINKS = [(32, 16), (256, 16), (64, 32), (512, 32), (128, 64), (512, 64), (128, 128), (256, 192)]
LINKS += [(512, 128), (600, 900), (1024, 512), (4096, 2048)]
#: Plain frames stop at this many errors for each layer.
ENOUGH_ERRORS = 50


def cases():
    """Each case's name, keys and predicted error rate, and the bits added to its CRC."""
    added = itertools.cycle((0, -3, 0, 3, -5))
    for (n, k), size, error in itertools.product(LINKS, (2, 8, 32, 128), (5e-2, 2e-3, 1e-6, 1e-9)):
        if n * size <= (2**15 if error > 1e-2 else 2**14 if error > 1e-4 else 2**13):
            keys = {"subfile_rates": (k / n,), "noise": (1.0,), "blocklength": n, "list_size": size}
            yield f"{n}-{k}-L{size}-{error:g}", keys, error, next(added)
    errors = {256: (3e-2, 2e-3, 1e-6, 1e-9), 1024: (1e-2, 1e-6, 1e-9)}
    for name, n, size in itertools.product(SETTINGS, errors, (2, 8, 32)):
        for error in errors[n]:
            keys = SETTINGS[name] | {"blocklength": n, "list_size": size}
            yield f"{name}-{n}-L{size}-{error:g}", keys, error, 0


def layer_rates(point):
    """``[users, layers]``: the rates of first wrong layers, and the errors that each is worth."""
    simulator = point.simulator()
    if point.sampler == "plain":
        tally = simulator.tally(0, 1024)
        while tally.frame_errors < ENOUGH_ERRORS * len(point.design.powers):
            tally += simulator.tally(tally.frames, tally.frames + 1024)
        return tally.layer_errors / tally.frames, tally.layer_errors
    weights = []
    simulator.draw(0)
    simulator.steer(0)
    for frame in range(TILE):
        counts, wrong = simulator.run(0, frame, frame + 1)
        weights.append(counts.layer_errors * simulator.weights(wrong)[frame])
    sums, squares = np.sum(weights, axis=0), np.sum(np.square(weights), axis=0)
    return sums / TILE, sums**2 / np.maximum(squares, 1e-300)


def measured_rows(keys, error, added_bits):
    keys = keys | {"sampling": "rare"}
    point, size = designed(at_predicted(keys, error)), keys["list_size"]
    if added_bits:
        crc_length = max(point.design.variants[0].crc_bits + added_bits, 0)
        point = designed(at_predicted(keys | {"crc_length": crc_length}, error))
    rates, errors = layer_rates(point)
    designer, least = Designer(point.setting), 4 if point.sampler == "plain" else 1
    layers = point.design.settings(designer.family)
    for j, (layer, variant) in enumerate(zip(layers, point.design.variants, strict=True)):
        if variant.crc_bits == 0 and is_biorthogonal(layer.shape, size):
            continue
        unions = log_unions(layer, variant)
        for k, user in enumerate(point.broadcast.users(j)):
            if errors[user, j] >= least and rates[user, j] > 1e-3 * rates.max():
                model = list_model(layer, variant, size, k)
                yield (
                    *(f"{getattr(model, column):.4g}" for column in MODEL),
                    f"{unions[k]:.3f}",
                    *(f"{rates[user, j]:.3g}", f"{errors[user, j]:.3g}"),
                )


def read_table():
    return list(csv.DictReader(TABLE.read_text().splitlines()))


def main(patterns):
    if not TABLE.exists():
        TABLE.write_text(",".join(COLUMNS) + "\n")
    known = {row["case"] for row in read_table()}
    for pattern, (name, *case) in itertools.product(patterns, cases()):
        if name not in known and fnmatch.fnmatch(name, pattern):
            known.add(name)
            rows = "".join(",".join((name, *row)) + "\n" for row in measured_rows(*case))
            with TABLE.open("a") as file:
                file.write(rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["*"])
