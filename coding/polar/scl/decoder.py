"""One list through all the levels of a layer, for as many frames as a vector holds.

Frames are numbered 32·tile + lane. Each is copied out of its tile into a *slot*, which is one group
of lanes, and its decision is written back. Beside the arrays of `path_search` there are four:

- `samples`, ``[n/8, lanes]``: the residuals, with eight positions of a frame in its group.
- `inverse_noise`: under fading, that of each of those samples.
- `words`: each path's codewords, 16 positions a word, level after level, and one spare row.
- `flips`, packed as `words` is: the bits that are XORed onto a codeword before it is sent.
"""

import numpy as np

from cachecast.coding.demapper import Demapper, level_llr
from cachecast.coding.fading_demapper import Faded, faded_level, faded_llr
from cachecast.coding.polar.checks import Checks
from cachecast.coding.polar.construction import NO_SLOT, PolarCode
from cachecast.coding.polar.encoder import sent_bits, transform
from cachecast.coding.polar.scl.leaves import (
    LANES,
    MARGIN,
    METRIC,
    PATH_ROWS,
    RATE_ONE,
    SYNDROME,
    WORD,
    Rows,
    follow,
    no_path,
)
from cachecast.coding.polar.scl.path_search import (
    Steps,
    count_blocks,
    list_steps,
    node_row,
    node_rows,
    search,
)
from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.groups import get, lanes_of, permute_groups, places, put, vector_lanes
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.kernels.llrs import Llrs, certain, negate, quantize
from cachecast.phy.kernels.tile import TILE, aligned_zeros, scratch
from cachecast.phy.kernels.vector import (
    equal,
    filled,
    gather,
    iota,
    less,
    load,
    minimum,
    select,
    store,
)

#: Positions times paths in one kernel call: about a tenth of a second, so that Ctrl-C is heard.
_CALL_WORK = 2**23


class ListDecoder:
    """A decoder of one list size and type of LLR, for listeners who do or do not know the row."""

    def __init__(
        self, code: PolarCode, knows_row: bool, list_size: int, llr_type: type[np.generic]
    ) -> None:
        self._code, self._llr_type = code, llr_type
        self._knows_row, self._known = knows_row, code.given_bits(knows_row)
        unfrozen, checks = code.unfrozen(knows_row), Checks.of(code, knows_row)
        earlier = np.cumsum([0, *unfrozen.sum(axis=1)]).tolist()
        parts, leaves = [], []
        for level, is_check in enumerate(checks.slots != NO_SLOT):
            parts.append(steps := list_steps(unfrozen[level], is_check, list_size, earlier[level]))
            steps = steps[steps[:, 0] <= RATE_ONE]
            leaves.append(np.column_stack([level * code.length + steps[:, 4], 1 << steps[:, 1]]))
        self._plan = np.concatenate(parts), np.cumsum([0, *map(len, parts)]), list_size
        halves = int(checks.slots.max()) // WORD + 1
        self._checks = *checks.for_leaves(np.concatenate(leaves)), halves

        blocks, lanes = count_blocks(list_size), vector_lanes(llr_type)
        unsigned = np.dtype(f"u{np.dtype(llr_type).itemsize}").type
        words = code.levels * -(-code.length // WORD)
        self._llr_shape = 2 * code.length, blocks, lanes
        self._state = (
            aligned_zeros(unsigned, node_rows(code.length), blocks, lanes),
            aligned_zeros(unsigned, PATH_ROWS, blocks, lanes),
            aligned_zeros(unsigned, words + 1, blocks, lanes),
            aligned_zeros(unsigned, words, 1, lanes),
        )
        vectors = max(1, _CALL_WORK // (code.levels * code.length * blocks * lanes))
        self._frames_per_call = vectors * lanes // LANES

    def decode(
        self,
        demapper: Demapper,
        gains: Samples,
        residual: Samples,
        scrambler: Words,
        bits: Words,
        frames: Words,
        faded: Faded | None = None,
    ) -> Samples:
        """Decode the frames that are set in `frames`, a mask per tile. Return their margins.

        `bits` has a word for each of the code's positions. If the listener knows the row, it holds
        the bits u of that row alone. The demapper's LLRs are multiplied by `gains`. The margins are
        ``[tiles, 32]``, in nats.
        """
        code = self._code
        # The kernel moves whole words, which in a very short code run past the last position.
        words = scratch("list words", np.uint32, 2 * len(bits) * code.levels * code.length + WORD)
        offsets, decided = words[:-WORD].reshape(2, len(bits), code.levels, code.length)
        given = self._known if self._knows_row else 0
        sent_bits(bits, code.positions, given, code.first_sent, scrambler, offsets)
        numbers = np.flatnonzero(np.unpackbits(frames.view(np.uint8), bitorder="little"))
        margins = np.zeros((len(bits), TILE), np.float32)
        slots = -(-code.blocklength // LANES), self._llr_shape[2]
        tables = demapper.scales, demapper.sizes, demapper.tables
        for first in range(0, len(numbers), self._frames_per_call):
            _decode_frames(
                numbers[first : first + self._frames_per_call],
                self._plan,
                (code.blocklength, code.first_sent, *self._checks),
                (demapper.amplitudes, demapper.priors, *tables, gains),
                faded,
                (residual, offsets, decided, margins),
                scratch("samples", np.float32, *slots),
                scratch("inverse noise of samples", np.float32, *slots),
                scratch("llrs", self._llr_type, *self._llr_shape),
                *self._state,
            )
        for tile in np.flatnonzero(frames):
            for codeword in decided[tile]:
                transform(codeword)
        found = decided.reshape(len(bits), -1).take(code.positions[self._known :], axis=1)
        bits[:, self._known :] ^= (bits[:, self._known :] ^ found) & frames[:, None]
        margins /= gains[0]
        return margins


#: The levels' amplitudes and priors, what `level_llr` takes, and the gains of `quantize`.
Demapping = tuple[Samples, Samples, Samples, Integers, Samples, Samples]


@jit
def _decode_frames(
    numbers: Integers,
    plan: tuple[Steps, Integers, int],
    code: tuple[int, Integers, Words, Integers, int],
    demapping: Demapping,
    faded: Faded | None,
    tiles: tuple[Samples, Words, Words, Samples],
    samples: Samples,
    inverse_noise: Samples,
    llrs: Llrs,
    nodes: Rows,
    paths: Rows,
    words: Rows,
    flips: Rows,
) -> None:
    """Write the codewords of the frames `numbers` to `decided`, and their `margins`."""
    steps, first_steps, list_size = plan
    blocklength, first_sent, keys, check_slots, halves = code
    residual, offsets, decided, margins = tiles
    levels = offsets.shape[1]
    count, slots = len(flips) // levels, lanes_of(llrs) // LANES
    empty = no_path(get(llrs, 0, 0))
    for start in range(0, len(numbers), slots):
        frames = numbers[start : start + slots]
        _copy_frames(frames, residual, samples)
        if faded is not None:
            _copy_frames(frames, faded[0], inverse_noise)
        _pack_flips(frames, offsets, flips)
        for block in range(paths.shape[1]):
            put(paths, METRIC, block, select(equal(places(paths) + block * LANES, 0), 0, empty))
            put(paths, MARGIN, block, empty)
        put(paths, SYNDROME, 0, filled(empty, 0))
        put(paths, SYNDROME + 1, 0, filled(empty, 0))
        blocks = 1
        for level in range(levels):
            known = (samples, blocklength, first_sent, words, flips)
            _demap(known, demapping, faded, inverse_noise, level, blocks, llrs)
            stop = first_steps[level + 1]
            of_level = steps[first_steps[level] : stop]
            search(of_level, list_size, keys[level], check_slots[level], halves, llrs, nodes, paths)
            blocks = steps[stop - 1, 3]
            _append_level(nodes, node_row(steps[-1, 1], 0), level * count, count, blocks, words)
        # The LLRs are spent, and their array has the margins' type.
        for block in range(paths.shape[1]):
            put(llrs, 0, block, get(paths, MARGIN, block))
        for slot in range(len(frames)):
            tile, lane = frames[slot] >> 5, frames[slot] & (TILE - 1)
            block, place = _best_path(slot, paths)
            margins[tile, lane] = llrs[0, block, place]
            _write_codewords(words[:, block, place], decided[tile], lane)


@inline
def _copy_frames(frames: Integers, tiles: Samples, slots: Samples) -> None:
    """Copy each frame's samples out of its tile into its slot. A single row fills it all."""
    length, rows = tiles.shape[1], iota(np.int32, LANES)
    for first in range(0, len(slots) * LANES, LANES):
        # Neighbouring frames share their cache lines, so they take turns in the inner loop.
        for slot in range(len(frames)):
            tile, lane = tiles[frames[slot] >> 5], frames[slot] & (TILE - 1)
            if first + LANES <= length:
                column = gather(tile, first * TILE + lane, rows * TILE)
            else:
                # The last position is repeated to fill what is left.
                column = gather(tile, lane, minimum(rows + first, length - 1) * TILE)
            store(slots, (first >> 3) * slots.shape[1] + slot * LANES, column)


@inline
def _pack_flips(frames: Integers, offsets: Words, flips: Rows) -> None:
    """Pack each frame's bits of `offsets` into `flips`."""
    lanes, width = lanes_of(flips), min(WORD, offsets.shape[2])
    for slot in range(len(frames)):
        tile, lane = frames[slot] >> 5, frames[slot] & (TILE - 1)
        for word in range(len(flips)):
            packed = equal(load(offsets[tile], word * width, WORD) & (1 << lane), 1 << lane)
            store(flips, word * lanes + slot * LANES, filled(load(flips, 0, LANES), packed))


@inline
def _write_codewords(packed: Rows, sliced: Words, lane: int) -> None:
    """Spread one path's packed words over one frame of `sliced`, ``[levels, N]``."""
    # A code of under 16 positions has one word a level, and fills only its first bits.
    width, positions = min(WORD, sliced.shape[1]), iota(np.uint32, WORD)
    changed = select(less(positions, width), filled(positions, 1 << lane), 0)
    for word in range(len(packed) - 1):
        old, new = load(sliced, word * width, WORD), (packed[word] >> positions) << lane
        store(sliced, word * width, old ^ ((old ^ new) & changed))


@inline
def _demap(
    known: tuple[Samples, int, Integers, Rows, Rows],
    demapping: Demapping,
    faded: Faded | None,
    inverse_noise: Samples,
    level: int,
    blocks: int,
    llrs: Llrs,
) -> None:
    """Give each path the root's LLRs for one level, having subtracted its own weaker levels."""
    samples, blocklength, first_sent, words, flips = known
    amplitudes, priors, scales, sizes, tables, gains = demapping
    length, count, lanes = len(llrs) // 2, len(flips) // len(gains), lanes_of(llrs)
    first, scale, size, gain = first_sent[level], scales[level], sizes[level], gains[level]
    # Paths differ only in their weaker levels' bits. Where those have under eight patterns,
    # `found` holds every pattern's LLR for several symbols, and each path looks up its own.
    symbols = max(1, LANES >> level)
    tabulates, found = symbols > 1, get(llrs, 0, 0)
    # Nothing is known of a punctured bit, and a shortened one is known to be 0.
    unsent = select(0 if first else -1, certain(found), 0)
    for block in range(blocks):
        for i in range(length - blocklength):
            put(llrs, length + (i if first else blocklength + i), block, unsent)
        for j in range(blocklength):
            weaker_bits = filled(places(words), 0)
            for weaker in range(level):
                i = first_sent[weaker] + j
                row = weaker * count + (i >> 4)
                bits = (get(words, row, block) ^ get(flips, row, 0)) >> (i & (WORD - 1))
                weaker_bits |= (bits & 1) << weaker
            if not j & (symbols - 1):
                cases = places(words) if tabulates else weaker_bits
                chosen = ((iota(np.uint32, lanes) & (LANES - 1)) >> level) + j
                y = permute_groups(load(samples, (j >> 3) * lanes, lanes), chosen)
                for weaker in range(level):
                    amplitude = amplitudes[weaker]
                    y = select(equal(cases & (1 << weaker), 0), y - amplitude, y + amplitude)
                if faded is None:
                    nats = level_llr(y, tables, level, scale, size)
                else:
                    w = permute_groups(load(inverse_noise, (j >> 3) * lanes, lanes), chosen)
                    nats = faded_llr(y, w, faded_level(faded, level))
                if priors[level]:
                    is_plus = equal(cases & (1 << (level - 1)), 0)
                    nats = select(is_plus, nats - priors[level], nats + priors[level])
                found = quantize(nats, gain, llrs)
            llr = permute_groups(found, weaker_bits + (j << level)) if tabulates else found
            i = first + j
            bit = get(flips, level * count + (i >> 4), 0) & (1 << (i & (WORD - 1)))
            put(llrs, length + i, block, select(equal(bit, 0), llr, negate(llr)))


@inline
def _append_level(nodes: Rows, root: int, start: int, count: int, blocks: int, words: Rows) -> None:
    """Move the first `start` rows of `words` to the paths' new lanes, and add the root's."""
    spare = len(words) - 1
    for row in range(start):
        for block in range(blocks):
            put(words, spare, block, follow(words, row, get(nodes, root, block), blocks))
        for block in range(blocks):
            put(words, row, block, get(words, spare, block))
    for row in range(count):
        for block in range(blocks):
            put(words, start + row, block, get(nodes, root + 1 + row, block))


@inline
def _best_path(slot: int, paths: Rows) -> tuple[int, int]:
    """The block and lane of the slot's path with the least metric."""
    best = 0, slot * LANES
    for block in range(paths.shape[1]):
        for lane in range(slot * LANES, (slot + 1) * LANES):
            if paths[METRIC, block, lane] < paths[METRIC, best[0], best[1]]:
                best = block, lane
    return best
