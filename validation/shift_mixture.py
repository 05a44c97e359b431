"""A second way to the rare errors of a polar list on one binary link, to check annealing against.

This is plain importance sampling. A *component* picks a position, frozen or not, and a shift. It
then walks down the decoder's tree, to both children of a variable node and to a random child of a
check node, and shifts the noise of the symbols that it reaches towards 0. The components' shares
are learned by the cross-entropy method. It needs very many frames, and suits short codes only.
"""

import math

import numpy as np

from cachecast.phy.kernels.tile import TILE, tile_signal, unslice_bits, untile_signal
from validation.insides import designed

#: The shifts, in units of the symbols' amplitude.
SHIFTS = np.array([0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0])
BATCH, PILOT_BATCHES, PILOT_ROUNDS = 2048, 12, 6


def supports(positions, length: int, random):
    """``[frames, n]``: the symbols that are reached. A position's ones are variable nodes."""
    reached = np.ones((len(positions), 1), bool)
    for stage in range(length.bit_length() - 1):
        is_variable, first = (positions[:, None] >> stage & 1) == 1, random.random(reached.shape)
        halves = is_variable | (first < 0.5), is_variable | (first >= 0.5)
        reached = np.hstack([reached & half for half in halves])
    return reached


def ratios(noise, amplitude: float):
    """``[shifts, n, frames]``: each component's density over the true one."""
    means = amplitude * SHIFTS[:, None, None, None]
    nodes = np.exp(means * noise.T - means**2 / 2)
    while nodes.shape[2] > 1:
        first, second = np.split(nodes, 2, axis=2)
        nodes = np.stack([(first + second) / 2, first * second], axis=2)
        nodes = nodes.reshape(len(SHIFTS), -1, *first.shape[2:])
    return nodes[:, :, 0]


def failed_frames(point, codec, shares, random):
    """Of one batch's failures, the parts share·ratio of the density, ``[components, failures]``."""
    length, amplitude = point.setting.blocklength, math.sqrt(point.power)
    shift, position = np.divmod(random.choice(len(shares), BATCH, p=shares), length)
    noise = random.standard_normal((BATCH, length))
    noise += supports(position, length, random) * (amplitude * SHIFTS[shift, None])

    sent = random.integers(2**32, size=(BATCH // TILE, point.broadcast.shapes[0].bits), dtype="u4")
    signal, decoded = tile_signal(noise), np.zeros_like(sent)
    codec.superpose(sent, 1.0, signal, clear=True)
    codec.decode(0, tile_signal(untile_signal(signal) * (amplitude - noise)), decoded)
    failed = unslice_bits(sent ^ decoded).any(axis=1)
    return shares[:, None] * ratios(noise[failed], amplitude).reshape(len(shares), -1)


def mixture_estimate(keys, frames: int) -> tuple[float, float]:
    """The error rate, and its effective errors. The blocklength is a power of two."""
    point = designed(keys)
    random, (codec,) = np.random.default_rng(0), point.waveform_link().codecs
    # The first guess is the components whose frames are about as rare as the errors.
    weights = 2.0 ** np.bitwise_count(np.arange(point.setting.blocklength))
    nats = np.outer(SHIFTS**2, weights).ravel() * point.power / 2
    guess = np.exp(-3 * np.log(nats / -math.log(point.predicted_error)) ** 2)
    shares = guess = guess / guess.sum()
    for number in range(PILOT_ROUNDS):
        credit = np.zeros_like(shares)
        for _ in range(PILOT_BATCHES):
            parts = failed_frames(point, codec, shares, random)
            # The first rounds' weights are too uneven to learn from as they are.
            credit += parts @ parts.sum(axis=0) ** -(1 + min(0.4 + 0.15 * number, 1))
        shares = 0.5 * credit / credit.sum() + 0.4 * shares + 0.1 * guess
    batches = frames // BATCH
    found = [1 / failed_frames(point, codec, shares, random).sum(axis=0) for _ in range(batches)]
    weights = np.concatenate(found)
    return weights.sum() / (batches * BATCH), weights.sum() ** 2 / (weights @ weights)
