"""An explicit codebook of 2^16 words of length 64, against tiled sgemm with argmax."""

import numpy as np
from threadpoolctl import threadpool_limits

import cachecast
from benchmarks.timing import best_seconds

BITS, BLOCKLENGTH, FRAMES = 16, 64, 32768


def tiled_sgemm(words, received, frames_per_tile, words_per_tile):
    """The nearest word of each frame. The last column of `words` is −|word|²/2."""
    best, nearest = np.full(len(received), -np.inf, np.float32), np.zeros(len(received), int)
    scores = np.empty((frames_per_tile, words_per_tile), np.float32)
    lanes = np.arange(frames_per_tile)
    for word in range(0, len(words), words_per_tile):
        for frame in range(0, len(received), frames_per_tile):
            frames = slice(frame, frame + frames_per_tile)
            np.matmul(received[frames], words[word : word + words_per_tile].T, out=scores)
            top = scores.argmax(axis=1)
            better = scores[lanes, top] > best[frames]
            best[frames][better] = scores[lanes, top][better]
            nearest[frames][better] = word + top[better]
    return nearest


def main():
    rng = np.random.default_rng(0)
    words = rng.standard_normal((2**BITS, BLOCKLENGTH + 1), np.float32)
    received = rng.standard_normal((FRAMES, BLOCKLENGTH + 1), np.float32)
    study = cachecast.Study(
        subfile_rates=[BITS / BLOCKLENGTH],
        noise=[1],
        code="gaussian",
        blocklength=BLOCKLENGTH,
        margin_db=2,
        max_errors=FRAMES,
        max_frames=FRAMES,
    )
    calls = {"cachecast.run, whole chain": lambda: cachecast.run(study, workers=1, progress=False)}
    for tile in (256, 512), (256, 2048), (1024, 1024):
        calls[f"sgemm, argmax, tiles {tile}"] = lambda t=tile: tiled_sgemm(words, received, *t)
    with threadpool_limits(1):
        seconds = best_seconds(calls, rounds=3)
    for name, taken in seconds.items():
        print(f"{name:40} {FRAMES / taken:8,.0f} frames/s")
    ours, *rivals = seconds.values()
    print(f"ratio to the best sgemm: {min(rivals) / ours:.2f}")


if __name__ == "__main__":
    main()
