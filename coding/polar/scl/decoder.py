"""One list through all the levels of a layer, for as many frames as a vector holds.

Frames are numbered 32·tile + lane. Each is copied out of its tile into a *slot*, which is one group
of lanes, and its decision is written back. Beside the arrays of `path_search` there are four:

- `samples`, ``[n/8, lanes]``: the residuals, with eight positions of a frame in its group.
- `inverse_noise`: under fading, that of each of those samples.
- `words`: each path's codewords, 16 positions a word, level after level, and one spare row.
- `flips`, packed as `words` is: the bits that are XORed onto a codeword before it is sent.
"""

import numpy as np

from cachecast.coding.crc import Crc
from cachecast.coding.demapper import Demapper, level_llr
from cachecast.coding.fading_demapper import Faded, faded_level, faded_llr
from cachecast.coding.polar.construction import PolarCode
from cachecast.coding.polar.encoder import encode, transform
from cachecast.coding.polar.scl.leaves import LANES, METRIC, PATH_ROWS, WORD, Rows, follow, no_path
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
    exclusive_or,
    filled,
    gather,
    highest,
    iota,
    less,
    load,
    minimum,
    select,
    splat,
    store,
)

#: Positions times paths in one kernel call: about a tenth of a second, so that Ctrl-C is heard.
_CALL_WORK = 2**23


class ListDecoder:
    """A decoder of one list size and type of LLR, for listeners who do or do not know the row."""

    def __init__(
        self, code: PolarCode, crc: Crc, knows_row: bool, list_size: int, llr_type: type[np.generic]
    ) -> None:
        self._code, self._crc, self._list_size, self._llr_type = code, crc, list_size, llr_type
        self._known = code.row_bits if knows_row else 0
        unfrozen = code.unfrozen(knows_row)
        earlier = np.cumsum([0, *unfrozen.sum(axis=1)]).tolist()
        parts = [list_steps(mask, list_size, earlier[level]) for level, mask in enumerate(unfrozen)]
        self._steps = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
        self._syndromes = _codeword_syndromes(code, crc)

        blocks, lanes = count_blocks(list_size), vector_lanes(llr_type)
        unsigned, words = (
            np.dtype(f"u{np.dtype(llr_type).itemsize}").type,
            self._syndromes.size // WORD,
        )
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
        checked: Words,
        frames: Words,
        candidates: int,
        faded: Faded | None = None,
    ) -> Words:
        """Decode into `checked` the frames that are set in `frames`, a mask per tile.

        The demapper's LLRs are multiplied by `gains`. The best `candidates` paths are checked.
        Returns the frames in which none passed; they get the likeliest path.
        """
        code, known = self._code, self._known
        # The kernel moves whole words, which in a very short code run past the last position.
        words = scratch(
            "list words", np.uint32, 2 * len(checked) * code.levels * code.length + WORD
        )
        offsets, decided = words[:-WORD].reshape(2, len(checked), code.levels, code.length)
        tiles = np.flatnonzero(frames)
        # The row with its own check is a codeword. Without it, the rest has a zero row and a check.
        given = np.zeros_like(checked)
        for level, first in enumerate(code.first_sent.tolist()):
            offsets[:, level, first : first + code.blocklength] = scrambler[:, level]
        if known:
            given[:, :known] = checked[:, :known]
            self._crc.attach(given)
            for tile in tiles:
                encode(given[tile], code.positions, len(code.positions), decided[tile])
            offsets ^= decided
        numbers = np.flatnonzero(np.unpackbits(frames.view(np.uint8), bitorder="little"))
        failed = np.zeros_like(frames)
        slots = -(-code.blocklength // LANES), self._llr_shape[2]
        for first in range(0, len(numbers), self._frames_per_call):
            _decode_frames(
                numbers[first : first + self._frames_per_call],
                (*self._steps, self._list_size, candidates),
                (code.first_sent, self._syndromes),
                (demapper.amplitudes, demapper.scales, demapper.sizes, demapper.tables, gains),
                faded,
                (residual, offsets, decided, failed),
                scratch("samples", np.float32, *slots),
                scratch("inverse noise of samples", np.float32, *slots),
                scratch("llrs", self._llr_type, *self._llr_shape),
                *self._state,
            )
        for tile in tiles:
            for codeword in decided[tile]:
                transform(codeword)
        messages = decided.reshape(len(checked), -1).take(code.positions, axis=1) ^ given
        checked ^= (checked ^ messages) & frames[:, None]
        return failed


def _codeword_syndromes(code: PolarCode, crc: Crc) -> Words:
    """``[levels, N or a word]``: what a 1 at each position of a codeword adds to the syndrome."""
    of_bits = np.zeros((code.levels, code.length), np.uint32)
    of_bits.ravel()[code.positions] = crc.syndromes
    # u = x·G, so weights on x are those on u times Gᵀ, which is G with both indices reversed.
    backwards = of_bits[:, ::-1].copy()
    for level in backwards:
        transform(level)
    return np.pad(backwards[:, ::-1], ((0, 0), (0, -code.length % WORD)))


#: The levels' amplitudes, the scales, sizes and tables of `level_llr`, and the gains of `quantize`.
Demapping = tuple[Samples, Samples, Integers, Samples, Samples]


@jit
def _decode_frames(
    numbers: Integers,
    plan: tuple[Steps, Integers, int, int],
    code: tuple[Integers, Words],
    demapping: Demapping,
    faded: Faded | None,
    tiles: tuple[Samples, Words, Words, Words],
    samples: Samples,
    inverse_noise: Samples,
    llrs: Llrs,
    nodes: Rows,
    paths: Rows,
    words: Rows,
    flips: Rows,
) -> None:
    """Write the codewords of the frames `numbers` to `decided`, and CRC failures to `failed`."""
    steps, first_steps, list_size, candidates = plan
    first_sent, syndromes = code
    residual, offsets, decided, failed = tiles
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
        blocks = 1
        for level in range(levels):
            known = (samples, residual.shape[1], first_sent, words, flips)
            _demap(known, demapping, faded, inverse_noise, level, blocks, llrs)
            stop = first_steps[level + 1]
            search(steps[first_steps[level] : stop], list_size, llrs, nodes, paths)
            blocks = steps[stop - 1, 3]
            _append_level(nodes, node_row(steps[-1, 1], 0), level * count, count, blocks, words)
        for slot in range(len(frames)):
            tile, lane = frames[slot] >> 5, frames[slot] & (TILE - 1)
            block, place, passed = _choose(
                slot, candidates, highest(empty), paths, words, syndromes
            )
            if not passed:
                failed[tile] |= 1 << lane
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
    amplitudes, scales, sizes, tables, gains = demapping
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
def _choose(
    slot: int, candidates: int, empty: int, paths: Rows, words: Rows, syndromes: Words
) -> tuple[int, int, bool]:
    """The block and lane of a slot's best path that passes the check, and True.

    If none of the best `candidates` passes, those of the best path, and False.
    """
    likeliest = 0, slot * LANES
    for rank in range(candidates):
        least, block, lane = np.int64(empty), 0, 0
        for number in range(paths.shape[1] * LANES):
            at = number >> 3, slot * LANES + (number & (LANES - 1))
            if paths[METRIC, at[0], at[1]] < least:
                least, (block, lane) = np.int64(paths[METRIC, at[0], at[1]]), at
        if least == empty:
            break
        if rank == 0:
            likeliest = block, lane
        paths[METRIC, block, lane] = empty
        sums = splat(np.uint32(0), WORD)
        for row in range(len(words) - 1):
            sums ^= select(words[row, block, lane], load(syndromes, row * WORD, WORD), 0)
        if exclusive_or(sums) == 0:
            return block, lane, True
    return likeliest[0], likeliest[1], False
