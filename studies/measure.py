"""The searches behind docs/findings.md. Each question gets a file in the folder `results`.

python studies/measure.py [QUESTION ...]

Run it again to resume.
"""

import sys
from pathlib import Path

import cachecast

RESULTS = Path("results")
#: The users' noise in the paper's figures.
FIGURES = {"figure 3": [2, 1.8, 1.6, 1.4, 1.2], "figure 4": [2, 1.6, 1.2, 0.8, 0.4]}

BASE = cachecast.Study(
    subfile_rates=["1/16"] * 5,
    noise=list(FIGURES.values()),
    cache="1/16",
    scheme=["piggyback", "superposition"],
    layering="best",
    blocklength=[256, 1024, 4096],
    target_error=1e-3,
    precision_db=0.1,
)
RANDOM = BASE.replace(code="spherical-ensemble", power_constraint="per-frame")
DEEP = BASE.replace(
    subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache="1/8", blocklength=256, sampling="rare"
)
SLOW_AND_DEEP = DEEP.replace(scheme="piggyback", precision_db=0.2)
FADED = BASE.replace(
    noise=FIGURES["figure 4"],
    blocklength=256,
    fading=["none", "rayleigh"],
    coherence=[2, 64, "frame"],
    target_error=1e-2,
    precision_db=0.2,
)

SHAPED = DEEP.replace(
    scheme="piggyback",
    layering="per-user",
    blocklength=1024,
    sampling="plain",
    target_error=1e-2,
    precision_db=0.03,
)
CROWDED = cachecast.Study(
    files=2,
    common_fraction=0.5,
    file_rate=0.5,
    users=8,
    gain_span_db=10,
    cache=["1/16", "1/4"],
    scheme=["piggyback", "superposition"],
    layering=["per-user", "best"],
    code=["spherical-ensemble", "polar"],
    blocklength=256,
    target_error=1e-3,
    precision_db=0.1,
)

QUESTIONS = {
    "random": [
        RANDOM.replace(layering=["per-user", "best"]),
        RANDOM.replace(layering="per-user", access="tdma"),
    ],
    "codes": [
        BASE.replace(layering="per-user", access=["superposed", "tdma"]),
        BASE.replace(code=["polar", "ldpc-5g"], list_size=[1, 8]),
    ],
    "deep": [
        DEEP.replace(code=["spherical-ensemble", "polar"], target_error=[1e-3, 1e-6, 1e-9]),
        SLOW_AND_DEEP.replace(code=["polar", "ldpc-5g"], list_size=8, target_error=[1e-3, 1e-6]),
    ],
    "fading": [FADED, FADED.replace(scheme="piggyback", cache=0)],
    "caches": [
        BASE.replace(
            code="spherical-ensemble",
            blocklength=1024,
            scheme=["piggyback", "superposition", "hybrid"],
            cache=[0, "1/16", "1/4", "1/2"],
        )
    ],
    "shaping": [
        SHAPED.replace(code=["gaussian-ensemble", "spherical-ensemble", "ldpc-5g"]),
        SHAPED.replace(list_size=[1, 8]),
        SHAPED.replace(list_size=32, shaping=[False, True], frozen_bits=["static", "dynamic"]),
        SHAPED.replace(list_size=128, shaping=True, frozen_bits="dynamic"),
    ],
    "users": [CROWDED],
}

if __name__ == "__main__":
    RESULTS.mkdir(exist_ok=True)
    for question in sys.argv[1:] or QUESTIONS:
        for study in QUESTIONS[question]:
            cachecast.gap(study, output=RESULTS / f"{question}.h5")
