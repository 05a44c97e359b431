"""CRC-aided list decoding of a layer's chosen frames, from tiles to tiles."""

import numpy as np

from cachecast.coding.crc import Crc
from cachecast.coding.demapper import Demapper
from cachecast.coding.fading_demapper import Faded
from cachecast.coding.polar.construction import PolarCode
from cachecast.coding.polar.encoder import encode, transform
from cachecast.coding.polar.scl.leaves import PATH_ROWS
from cachecast.coding.polar.scl.multistage import decode_frames
from cachecast.coding.polar.scl.path_search import node_rows
from cachecast.coding.polar.scl.schedule import LANES, WORD, count_blocks, list_steps
from cachecast.phy.kernels.arrays import Samples, Words
from cachecast.phy.kernels.groups import vector_lanes
from cachecast.phy.kernels.scratch import scratch
from cachecast.phy.kernels.tile import aligned_zeros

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
            decode_frames(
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
