"""One BPSK polar link in other Python libraries, to be timed beside ours.

Each chain draws random bits, encodes them with the same (1024, 512) polar code, sends them over
real AWGN at Eb/N0 = 2.5 dB, decodes by successive cancellation and counts the frame errors. The
codec is the library's own. BPSK and its LLR, 2y/σ², are one line of array
arithmetic each, which is faster than the libraries' general mappers.

komm and Sionna (`pip install komm sionna-no-rt`) take part only where they are installed.
"""

import math
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import best_seconds

BLOCKLENGTH = 1024
MESSAGE_BITS = 512
EBN0_DB = 2.5
NOISE_POWER = BLOCKLENGTH / (2 * MESSAGE_BITS * 10 ** (EBN0_DB / 10))
SEED = 1

# A call that simulates fresh frames and returns how many were wrong, and its number of frames.
Chain = tuple[Callable[[], int], int]


def frozen_mask() -> NDArray[np.bool_]:
    """True at the frozen positions: CommPy's Gaussian approximation, at the channel's Es/N0."""
    from commpy import PolarCode

    esn0_db = -10 * math.log10(2 * NOISE_POWER)
    return PolarCode(BLOCKLENGTH, MESSAGE_BITS, design_snr_db=esn0_db).frozen


def commpy_chain(frames: int = 25) -> Chain:
    """CommPy codes one frame at a time, and a list of one is its SC decoder."""
    from commpy import Channels, PolarCode

    rng = np.random.default_rng(SEED)
    code = PolarCode(BLOCKLENGTH, MESSAGE_BITS, frozen=frozen_mask())
    signal_to_noise_db = -10 * math.log10(NOISE_POWER)

    def simulate() -> int:
        errors = 0
        for message in rng.integers(2, size=(frames, MESSAGE_BITS), dtype=np.uint8):
            received = Channels.awgn(1.0 - 2.0 * code.encode(message), signal_to_noise_db, rng)
            decoded, _, _ = code.decode(2 / NOISE_POWER * received, list_size=1)
            errors += not np.array_equal(decoded, message)
        return errors

    return simulate, frames


def komm_chain(frames: int = 1000) -> Chain:
    """komm works on all the frames of a call at once, in float64."""
    import komm

    rng = np.random.default_rng(SEED)
    code = komm.PolarCode(int(math.log2(BLOCKLENGTH)), np.flatnonzero(frozen_mask()))
    channel = komm.GaussianChannel(noise_power=NOISE_POWER, rng=rng)
    decoder = komm.SCDecoder(code, output_type="hard")

    def simulate() -> int:
        messages = rng.integers(2, size=(frames, MESSAGE_BITS))
        received = channel.transmit(1.0 - 2.0 * code.encode(messages))
        decoded = decoder.decode(2 / NOISE_POWER * received)
        return int((decoded != messages).any(axis=1).sum())

    return simulate, frames


def sionna_chain(frames: int = 4000) -> Chain:
    """Sionna works on a batch in float32: here on one CPU thread, without torch.compile."""
    import torch
    from sionna.phy import config
    from sionna.phy.fec.polar import PolarEncoder, PolarSCDecoder
    from sionna.phy.mapping import BinarySource
    from sionna.phy.utils import count_block_errors

    torch.set_num_threads(1)
    config.device = "cpu"
    config.seed = SEED
    frozen = np.flatnonzero(frozen_mask())
    source = BinarySource()
    encoder = PolarEncoder(frozen, BLOCKLENGTH)
    decoder = PolarSCDecoder(frozen, BLOCKLENGTH)

    @torch.inference_mode()
    def simulate() -> int:
        messages = source([frames, MESSAGE_BITS])
        # Sionna's LLR is log P(1)/P(0), so a one is sent as +1.
        signal = 2 * encoder(messages) - 1
        # Its AWGN block is complex, and would draw twice the noise that BPSK needs.
        received = signal + math.sqrt(NOISE_POWER) * torch.randn_like(signal)
        return int(count_block_errors(messages, decoder(2 / NOISE_POWER * received)))

    return simulate, frames


def peer_chains() -> dict[str, Chain]:
    """The chain of each installed library, by name and version. A call takes about 0.5 s."""
    builders = {"CommPy": commpy_chain, "komm": komm_chain, "Sionna": sionna_chain}
    return {
        f"{name} {import_module(name.lower()).__version__}": build()
        for name, build in builders.items()
        if find_spec(name.lower())
    }


def main() -> None:
    chains = peer_chains()
    seconds = best_seconds({name: simulate for name, (simulate, _) in chains.items()})
    calls = 10
    for name, (simulate, frames) in chains.items():
        errors = sum(simulate() for _ in range(calls))
        speed = frames / seconds[name]
        print(f"{name:14} {speed:8,.0f} frames/s, {errors} errors in {calls * frames:,} frames")


if __name__ == "__main__":
    main()
