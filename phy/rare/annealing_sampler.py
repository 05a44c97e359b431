"""Rare errors of any code on the waveform link, by annealing (phy/rare/annealing.py).

Each frame is the outcome of one whole run, so the frames are independent. A run keeps its *target*
failing: one layer at one user, given that the earlier layers are right. A wrong file needs at least
one such failure, so a frame that has several shares its weight among them.

The low-weight codewords that a code offers are targets of their own. The layer's general target
then counts only its other errors.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cachecast.phy.kernels.arrays import Bits, Floats
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.rare.annealing import (
    Schedule,
    anneal,
    first_scale,
    mixed_bits,
    path_length,
    systematic_sample,
)
from cachecast.phy.rare.layer_decoding import LayerDecoding, Particles, TrialSender, WordDecoding
from cachecast.phy.rare.sampler import PILOT_TILE, Draw, LinkParts, Offer, OffersWords
from cachecast.phy.tally import Flags

#: Steps for each unit of the path's length: at least the first number, and else the second times
#: the square of the nats by which the rate falls. They set only the variance, which
#: `benchmarks/rare.py steps` measures.
_PILOT_STEPS, _STEPS_PER_SQUARE_NAT = 12, 0.125
_LEAST_STEPS, _MOST_PILOT_STEPS, _MOST_STEPS = 8, 512, 2**15
#: A run starts at an error rate of about e^this.
_LOG_FIRST_RATE = -3.5
#: Targets within this many nats of their user's worst matter.
_CLOSE_NATS = 7
#: A target that fails this many nats less often than the link's worst gets no frames: 1e-52.
_NEGLIGIBLE_NATS = 120
#: Below this ln(error rate), the squares of the weights could underflow. Frames then stay plain.
_LEAST_LOG_RATE = -200


@dataclass
class _Target:
    """What a run keeps failing, with what the pilot runs have learned of it."""

    decoding: LayerDecoding
    schedule: Schedule
    #: ln(error rate), roughly. Short runs tend to read low.
    log_rate: float = 0.0
    #: The errors that other targets count, each as the bytes of its bits.
    left_to_others: set[bytes] = field(default_factory=set)

    @classmethod
    def piloted(cls, decoding: LayerDecoding, random: np.random.Generator) -> "_Target":
        """The target after one short pilot run."""
        scale = 1.0 if isinstance(decoding, WordDecoding) else first_scale(decoding, random)
        steps = min(_steps(_PILOT_STEPS * path_length(decoding, scale)), _MOST_PILOT_STEPS)
        target = cls(decoding, Schedule.untuned(scale, steps))
        target.log_rate = target.pilot(random)
        return target

    def pilot(self, random: np.random.Generator) -> float:
        """Tune the schedule in one run, and return ln of its estimate."""
        # A run that met no failure to start from says nothing of the rate.
        for _ in range(8):
            count = self.decoding.choose_error(random)
            log_rate = anneal(self.decoding, self.schedule, random, tune=True)[0]
            if log_rate > -math.inf:
                return log_rate + math.log(count)
        return 2 * _LEAST_LOG_RATE

    def run(self, random: np.random.Generator) -> tuple[float, Particles]:
        """ln of an unbiased estimate of the target's rate, and copies of one failed frame."""
        count = self.decoding.choose_error(random)
        log_rate, found = anneal(self.decoding, self.schedule, random)
        error = (self.decoding.errors(found)[0] & 1).astype(np.uint8).tobytes()
        return -math.inf if error in self.left_to_others else log_rate + math.log(count), found


class Target(Protocol):
    """Some of the errors of one layer at one user."""

    decoding: LayerDecoding
    #: ln(error rate), roughly.
    log_rate: float

    def run(self, random: np.random.Generator) -> tuple[float, Particles]:
        """ln of an unbiased estimate of the target's rate, and copies of one failed frame."""


class Runs(ABC):
    """A `Sampler` whose every frame is the outcome of one run, aimed at one target.

    Pilot runs fix each target's share of the frames. They depend on the point alone, so every
    worker finds the same ones.
    """

    tiles, steers_signal = 1, True

    def __init__(self, parts: LinkParts) -> None:
        self._parts, broadcast = parts, parts.design.broadcast
        self._sender = TrialSender(parts)
        self._log_weights = np.zeros(TILE)
        self._decodings = [
            LayerDecoding(self._sender, user, layer)
            for user in range(len(broadcast.noise))
            for layer in broadcast.layers(user)
            if broadcast.listener(layer, user).unknown_bits(broadcast.shapes[layer])
        ]
        self._targets = self._piloted_targets(self._random(PILOT_TILE))
        self._is_in_reach = _worst_log_rate(self._targets) > _LEAST_LOG_RATE
        self._shares = _shares(self._targets) if self._is_in_reach else np.zeros(0)

    @abstractmethod
    def _piloted_targets(self, random: np.random.Generator) -> Sequence[Target]:
        """Targets that between them count each error of `_decodings` once."""

    def _random(self, tile: int) -> np.random.Generator:
        return np.random.default_rng([self._parts.sampler_stream, tile])

    def steer(self, draw: Draw) -> None:
        """Give each frame a target, and replace it by the outcome of a run."""
        if not self._is_in_reach:
            return
        self._sender.take(draw)
        random, bits = self._random(draw.first_tile), self._sender.bits.copy()
        channel = self._sender.channel
        numbers = random.permutation(systematic_sample(self._shares, random))
        for frame, number in enumerate(numbers):
            target = self._targets[number]
            self._log_weights[frame], found = target.run(random)
            user, slot = target.decoding.user, target.decoding.slot
            channel.noise[user, slot, frame] = target.decoding.channel_noise(found)[:, frame]
            channel.scores[user, :, frame] = found.noise[target.decoding.symbols :, frame]
            bits = mixed_bits(np.arange(TILE) == frame, found.bits, bits)
        failures = np.zeros(TILE)
        for decoding in self._decodings:
            noise = channel.noise[decoding.user, decoding.slot] / decoding.deviation
            failures += decoding.fails(
                Particles(np.vstack([noise, channel.scores[decoding.user]]), bits)
            )
        self._log_weights -= np.log(self._shares[numbers] * np.maximum(failures, 1))
        self._sender.give(bits, draw)

    def weights(self, first_tile: int, failed: Flags) -> Floats:
        """``[32]``: the runs' estimates, each over its target's share."""
        return np.exp(self._log_weights)


class Annealing(Runs):
    """Runs that anneal, on schedules that the pilot runs tune. `effort` multiplies their steps."""

    def __init__(self, parts: LinkParts, effort: float = 1.0) -> None:
        self._effort = effort
        super().__init__(parts)

    def _piloted_targets(self, random: np.random.Generator) -> list[_Target]:
        self._general = [_Target.piloted(decoding, random) for decoding in self._decodings]
        targets = self._general + self._word_targets(random)
        _lengthen_runs(targets, self._effort, random)
        return targets

    def _word_targets(self, random: np.random.Generator) -> list[_Target]:
        """A target for each group of low-weight codewords that may matter to its user."""
        words_of, targets = functools.cache(self._low_weight_words), []
        for general in self._general:
            user, layer = general.decoding.user, general.decoding.layer
            knows_row = self._sender.broadcast.listener(layer, user).knows_row
            for words in words_of(layer, knows_row):
                decoding = WordDecoding(self._sender, user, layer, words)
                if decoding.rough_log_rate() < _worst_log_rate(self._general, user) - _CLOSE_NATS:
                    continue
                # Words that the pilot run cannot reach stay with the general target.
                if (target := _Target.piloted(decoding, random)).log_rate > _LEAST_LOG_RATE:
                    targets.append(target)
                    bits = self._sender.broadcast.shapes[layer].bits
                    general.left_to_others |= {word[:bits].tobytes() for word in words}
        return targets

    def _low_weight_words(self, layer: int, knows_row: bool) -> list[Bits]:
        codec = self._parts.codecs[layer]
        return codec.low_weight_words(knows_row) if isinstance(codec, OffersWords) else []


def _lengthen_runs(targets: list[_Target], effort: float, random: np.random.Generator) -> None:
    """Give the targets that matter their full number of steps, and a second pilot run."""
    # A user who errs far less than the link does must not take most of the time.
    deepest = 1.3 * _worst_log_rate(targets)
    for target in targets:
        least = _worst_log_rate(targets, target.decoding.user) - _CLOSE_NATS
        if target.log_rate > max(least, 2 * deepest, _LEAST_LOG_RATE):
            nats = _LOG_FIRST_RATE - max(target.log_rate, deepest, -35)
            length = path_length(target.decoding, target.schedule.first_scale)
            steps = _steps(effort * length * max(_STEPS_PER_SQUARE_NAT * nats**2, _PILOT_STEPS))
            target.schedule = target.schedule.stretched(steps)
            target.log_rate = np.logaddexp(target.log_rate, target.pilot(random)) - math.log(2)


def annealing(blocklength: int) -> Offer:
    """Annealing, which is sound for any code under Gaussian noise and any fades that are known."""
    cost = 1000 + 20 * blocklength
    return Offer("annealing", Annealing, cost, plain_above=1e-4, patience_seconds=30.0)


def _worst_log_rate(targets: Sequence[Target], user: int | None = None) -> float:
    """The highest ln(rate) among the targets of `user`, or among all."""
    log_rates = (target.log_rate for target in targets if user in (None, target.decoding.user))
    return max(log_rates, default=-math.inf)


def _shares(targets: Sequence[Target]) -> Floats:
    """Mostly by the targets' rates, in part evenly among the users, and a little for all."""
    log_rates = np.array([target.log_rate for target in targets])
    users = np.array([target.decoding.user for target in targets])
    counted, of_users = log_rates > log_rates.max() - _NEGLIGIBLE_NATS, np.zeros(len(targets))
    for user in set(users[counted].tolist()):
        of_users[users == user] = _relevance(log_rates[users == user])
    shares = 0.6 * _relevance(log_rates) + 0.33 * of_users / of_users.sum() + 0.07 / counted.sum()
    return np.asarray(shares * counted / (shares @ counted))


def _steps(wanted: float) -> int:
    return min(max(round(wanted), _LEAST_STEPS), _MOST_STEPS)


def _relevance(log_rates: Floats) -> Floats:
    """The targets' parts of the error rate, flattened because the pilot knows them roughly."""
    parts = np.exp(0.6 * (log_rates - log_rates.max()))
    return np.asarray(parts / parts.sum())
