"""How long plans and predictions take, and what whole bits cost: `python -m benchmarks.plans`.

Each timing is a first call in a new process, imports apart, since plans are remembered.
"""

import math
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import cachecast
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.plan.bit_plan import in_whole_bits
from cachecast.coding.caching.schemes.registry import SCHEMES, make_plan
from cachecast.phy.theory.asymptotic import asymptotic_layer_powers

FIGURE_3 = (1 / 16,) * 5, (2, 1.8, 1.6, 1.4, 1.2)


def even_keys(size, cache):
    """N = K = size, with equal subfiles and files of rate 1."""
    noise = tuple(2 - user / size for user in range(size))
    return {"subfile_rates": (2.0 ** (1 - size),) * size, "noise": noise, "cache": cache}


def predict(keys):
    cachecast.predict(cachecast.Study(**keys) if isinstance(keys, dict) else keys)


def plan(keys, scheme, blocklength):
    in_whole_bits(make_plan(Network(**keys), scheme, "worst"), blocklength)


def measure(function, *arguments):
    import scipy.optimize  # noqa: F401

    start = time.process_time()
    function(*arguments)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def report(name, function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        seconds, megabytes = process.submit(measure, function, *arguments).result()
    print(f"{name:<58}{seconds:6.2f} s {megabytes:5.0f} MB", flush=True)


def rounding_db(scheme, cache, blocklength):
    exact = make_plan(Network(*FIGURE_3, cache), scheme, "worst")
    layers = in_whole_bits(exact, blocklength).broadcast
    rows = [shape.row_bits / blocklength for shape in layers.shapes]
    columns = [shape.column_bits / blocklength for shape in layers.shapes]
    powers = asymptotic_layer_powers(layers.noise, layers.owners, layers.depths, rows, columns)
    return 10 * math.log10(sum(powers) / exact.asymptotic_power)


def main():
    for number in range(1, 5):
        report(f"predict figure{number}", predict, f"figure{number}")
    report("predict at N = K = 40", predict, even_keys(40, 0.5))
    for size, blocklength, caches in ((5, 256, [0.25]), (8, 65536, [0.25, 0.8])):
        for scheme in SCHEMES:
            for cache in [2.0**-size] if scheme == "piggyback" else caches:
                name = f"{scheme}, N = K = {size}, M = {cache:g}, cut at n = {blocklength}"
                report(name, plan, even_keys(size, cache), scheme, blocklength)

    caches = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
    print("\nrounding_db in figure 3 at M =", *caches)
    for scheme in SCHEMES[1:]:
        for blocklength in (256, 1024, 4096):
            losses = (f"{rounding_db(scheme, cache, blocklength):5.2f}" for cache in caches)
            print(f"{scheme:<14} n = {blocklength:<5}", *losses, flush=True)


if __name__ == "__main__":
    main()
