"""Which Gram matrices a level's errors come with, under the per-frame power limit.

A *Gram tilt* draws each symbol's pattern of signs from its true law times e^(λ·terms), so that the
frame's Gram matrix (phy/rare/gram.py) lands near chosen coordinates γ. To first order in the
exponent, a frame has those coordinates and fails with the probability

    min over λ of  e^(−n·λ·γ) · E[e^(λ·terms)]^n · U(z),   z = E_λ[e^(−θ·LLR)],

where the LLR is that of a symbol with the amplitudes of γ, and U is the union bound of SC over a
channel with the Bhattacharyya parameter z. This is worked out on a grid of γ, and tilts are taken
from the grid until all that matters is covered. The approximation decides only the variance.

Under a Gram tilt the symbols are still independent, so SC's tilt applies on top of it. Its LLRs
are those that the frame would have if its Gram matrix were the tilt's own. The link sends the true
frame, so any difference between the two costs variance, and adds no bias.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cachecast.coding.polar.rare.target import Target, choose_components
from cachecast.coding.polar.rare.tree_sampler import (
    Tree,
    clear_inputs,
    draw_cells,
    draw_index,
    position_llrs,
)
from cachecast.phy.ensemble.draws import Draws, uniform
from cachecast.phy.kernels.arrays import Floats, Integers, Samples
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.rare.gram import (
    GramModel,
    PatternLaw,
    cell_of,
    move_to_cell,
    noise_step,
    pattern_law,
)
from cachecast.phy.rare.symbol_law import cell_llrs, noise_masses

#: The θ that are tried. The LLRs of a distorted frame are too large, so it takes less than 1/2.
_THETAS = np.array([0.5, 0.42, 0.33, 0.25, 0.18, 0.12, 0.07, 0.04, 0.02, 0.01, 0.004])
#: The mean LLRs at which U is tabulated, and the cells that make one entry of the other tables.
_MEANS, _STRIDE = np.geomspace(1e-2, 3e3, 48), 4
#: A grid has at most this many points. Its spacing, in standard deviations, is at least this.
_MOST_POINTS, _FINEST_SPACING = 300, 0.6
#: Points on the way from the limit to the highest energy that matters, under a back-off.
_EXCESS_POINTS = 64
_NEWTON_STEPS = 7
#: A point needs a tilt of its own if the others leave its frames this many times the usual weight,
_MOST_WEIGHT = 2.0
#: unless it adds less than this to the relative variance of a frame, or to the error rate.
_NEGLIGIBLE_VARIANCE, _NEGLIGIBLE_RATE = 3e-3, 1e-5
#: The θ that each position chooses from, once the LLRs are scaled to make 1/2 best for a symbol.
_TILTS = np.array([0.54, 0.48, 0.42, 0.35])
#: LLRs are rounded as if their mean were at least this, so that few are clipped.
_LEAST_MEAN = 0.5
#: A position that errs this much less than its user does is left out.
_LOG_NEGLIGIBLE = math.log(1e-6)
#: The position of the component that tilts only the Gram matrix.
_NO_POSITION = -1


class GramTilt(NamedTuple):
    """One tilt, for one level at one user. Arrays cover the patterns of `GramModel.signs`."""

    #: ln of each pattern's tilted probability over its true one, and its residual at γ.
    log_ratios: Floats
    residuals: Floats
    #: Masks of rows. Negating them gives the tilt's mirror images, which fail just as often.
    mirrors: Integers
    #: ln of the frame's true density over the tilted one at γ, and ln U there.
    log_chance: float
    log_union: float
    #: The θ that makes z least, and the mean of the Gaussian LLR with that z.
    theta: float
    mean: float


class GramGrid:
    """The candidates for one level, which is `row` of the `model` and is `target` undistorted.

    `depth` is −ln of the least probability that matters.
    """

    def __init__(self, model: GramModel, row: int, target: Target, n: int, depth: float) -> None:
        self._model, self._row, self._n = model, row, n
        self._signs = model.signs * model.signs[:, [row]]
        self._tabulate(target)
        radius = math.sqrt(2 * depth / n)
        layer, (first, second) = model.layers[row], model.entries
        if model.limit is None:
            # The layer's products with the earlier layers and with itself do harm either way. The
            # other coordinates act about linearly, and follow the gradient.
            axes = np.eye(len(first))[first == layer]
            self._mirrored = second[first == layer]
            self._points = _lattice(self._mirrored == layer, radius, _FINEST_SPACING / math.sqrt(n))
            self._mirrored = self._mirrored[self._mirrored < layer]
        else:
            direction, limit, peak = model.energy_axis()
            # The energy's tail is longer than a normal one.
            over = np.linspace(min(limit, peak), min(limit + 2 * radius, peak), _EXCESS_POINTS)
            # Under the limit nothing is distorted, but errors may favour weak or strong symbols.
            under = np.arange(min(limit, peak, radius), -radius, -_FINEST_SPACING / math.sqrt(n))
            axes, self._points = direction[None], np.append(under, over)[:, None]
            self._mirrored = np.zeros(0, np.int64)
        self._solve(axes)

    def _tabulate(self, target: Target) -> None:
        """ln E[e^(−θ·LLR)] against the noiseless residual, and ln U against the mean LLR."""
        choose_components([target])
        law = target.law
        self._spacing = law.step * _STRIDE
        self._lowest = (0.5 - law.middle) * law.step
        masses = noise_masses(law.step, law.deviation)[::_STRIDE]
        llrs = np.pad(cell_llrs(law)[::_STRIDE], (len(masses) // 2, (len(masses) - 1) // 2), "edge")
        factors = [np.correlate(np.exp(-theta * llrs), masses / masses.sum()) for theta in _THETAS]
        self._log_factors = np.log(factors)
        self._slopes = np.gradient(self._log_factors, self._spacing, axis=1)
        self._log_unions = _log_sum(np.array([target.log_bounds_at(mean) for mean in _MEANS]))
        self._weights = np.clip(-4 * np.gradient(self._log_unions, _MEANS), 0, self._n)

    def _solve(self, axes: Floats) -> None:
        """Find each point's λ: by Newton's method along the `axes`, and by the gradient across."""
        model, n, terms = self._model, self._n, self._model.terms
        across, along = np.eye(terms.shape[1]) - axes.T @ axes, terms @ axes.T
        squares = (along[:, :, None] * along[:, None, :]).reshape(len(along), -1)
        self._coordinates = self._points @ axes
        self._tilts = np.zeros_like(self._coordinates)
        for step in range(_NEWTON_STEPS):
            mixed = self._evaluate()
            means = mixed @ along
            spread = (mixed @ squares).reshape(len(means), len(axes), len(axes))
            spread = spread - means[:, :, None] * means[:, None, :] + 0.02 * np.eye(len(axes))
            change = np.linalg.solve(spread, (self._points - means)[..., None])[..., 0]
            change = np.clip(change, -1, 1) @ axes
            if model.limit is None:
                nudged = self._coordinates[:, None] + 1e-5 * np.eye(len(across))
                moves = (model.amplitudes(self._row, nudged) - self._amplitudes[:, None]) / 1e-5
                pull = (self._erring * self._pattern_slopes) @ self._signs
                pull *= self._word_weights[:, None] / n
                gradient = np.clip(np.einsum("kcr,kr->kc", moves, pull), -4 / n**0.5, 4 / n**0.5)
                sideways = (gradient - self._tilts) @ across / (1 + step / 2)
                self._coordinates = self._points @ axes + mixed @ terms @ across + sideways
                change += sideways
            self._tilts = self._tilts + change
        # Where errors set in steeply the steps may not settle, and the frames then miss the point.
        misses = self._evaluate() @ terms - self._coordinates
        self._log_chance -= n / 2 * (misses**2).sum(axis=1)
        #: ``[points]``: ln of the probability of coming near each point and failing there.
        self.log_errors: Floats = self._log_chance + self._log_union

    def _evaluate(self) -> Floats:
        """Work out the terms of the probability, and the patterns' law in a frame that fails."""
        exponents = self._tilts @ self._model.terms.T
        log_sums = _log_sum(exponents)[:, None]
        log_chances = exponents - log_sums
        self._log_ratios = log_chances + math.log(len(self._signs))
        log_moments = log_sums[:, 0] - math.log(len(self._signs))
        self._log_chance = self._n * (log_moments - (self._tilts * self._coordinates).sum(axis=1))

        self._amplitudes = self._model.amplitudes(self._row, self._coordinates)
        self._residuals = self._amplitudes @ self._signs.T
        last = len(self._slopes[0]) - 1
        places = np.clip((self._residuals - self._lowest) / self._spacing, 0, last)
        cells: Integers = np.rint(places).astype(np.int64)
        slopes = self._slopes[:, cells]
        parts = (
            log_chances + self._log_factors[:, cells] + slopes * (places - cells) * self._spacing
        )
        log_z = _log_sum(parts)
        self._best = log_z.argmin(axis=0)
        best = self._best, np.arange(len(cells))
        self._pattern_slopes, self._erring = (
            slopes[best],
            np.exp(parts[best] - log_z[best][:, None]),
        )
        self._means = np.maximum(-4 * log_z[best], _MEANS[0])
        unbounded = np.interp(self._means, _MEANS, self._log_unions)
        self._log_union = -np.logaddexp(0, -unbounded)
        self._word_weights = np.interp(self._means, _MEANS, self._weights)
        self._word_weights *= -np.expm1(self._log_union)
        # The symbols of a least-weight word are tilted by the decoder too.
        share = self._word_weights[:, None] / self._n
        return np.asarray((1 - share) * np.exp(log_chances) + share * self._erring)

    def tilts(self, log_total: float) -> Iterator[GramTilt]:
        """Enough tilts to cover the errors that matter beside the user's, which are e^log_total."""
        is_mirrored = self._points[:, : len(self._mirrored)] > 0
        rates = np.exp(np.minimum(self.log_errors - log_total, 0)) * 2.0 ** is_mirrored.sum(axis=1)
        # Σ share·ratio over the tilts so far, at each point's errors, where its own tilt gives 1.
        cover = np.zeros(len(rates))
        for k in np.argsort(-self.log_errors, kind="stable"):
            is_needed = cover[k] < min(1 / _MOST_WEIGHT, rates[k] / _NEGLIGIBLE_VARIANCE)
            if not is_needed or rates[k] < _NEGLIGIBLE_RATE:
                continue
            changes = self._pattern_slopes * (self._residuals[k] - self._residuals)
            log_cover = self._word_weights * (self._erring * (changes - changes**2 / 2)).sum(axis=1)
            log_cover += self._n * (self._coordinates - self._coordinates[k]) @ self._tilts[k]
            cover += np.exp(np.minimum(log_cover, 0))
            mirrors = np.zeros(1, np.int64)
            for layer in self._mirrored[is_mirrored[k]]:
                mask = (1 << np.flatnonzero(self._model.layers == layer)).sum()
                mirrors = np.concatenate([mirrors, mirrors ^ mask])
            numbers = (
                self._log_chance[k],
                self._log_union[k],
                _THETAS[self._best[k]],
                self._means[k],
            )
            yield GramTilt(self._log_ratios[k], self._residuals[k], mirrors, *numbers)


def _log_sum(exponents: Floats) -> Floats:
    """ln Σ exp over the last axis."""
    top = exponents.max(axis=-1)
    return np.asarray(top + np.log(np.exp(exponents - top[..., None]).sum(axis=-1)))


def _lattice(is_signed: Floats, radius: float, spacing: float) -> Floats:
    """``[points, axes]``: a cubic lattice in a ball. Only the signed axes go below 0."""
    # The coordinate 1 is on the lattice: two binary words are then equal, and one is silenced.
    unit = 1 / math.floor(1 / spacing) if spacing < 1 else spacing
    points, reach = np.zeros((1, 0)), int(radius / unit)
    for signed in is_signed:
        steps = unit * np.arange(-reach if signed else 0, reach + 1)
        points = np.column_stack([np.repeat(points, len(steps), 0), np.tile(steps, len(points))])
        points = points[(points**2).sum(axis=1) <= radius**2]
        if len(points) > _MOST_POINTS:
            return _lattice(is_signed, radius, 1.1 * spacing)
    return points


class GramTarget:
    """The components of one `tilt` of the level that is `row`, and is `target` undistorted.

    `patterns`, ``[32, n]``, and `noise` are the arrays that the link sends from. `log_total` is ln
    of the user's error rate, roughly.
    """

    def __init__(
        self,
        target: Target,
        row: int,
        tilt: GramTilt,
        log_total: float,
        patterns: Integers,
        noise: Samples,
    ) -> None:
        self._law = law = pattern_law(target.law, row, tilt.residuals, tilt.log_ratios)
        self._mirrors, self._frames, self._scratch = tilt.mirrors, (patterns, noise), target.scratch
        self._steps = np.zeros(len(noise), np.int64)
        log_scale = tilt.log_chance + math.log(len(tilt.mirrors))
        log_bounds = target.log_bounds_at(tilt.mean)
        least = min(log_total - log_scale, log_bounds.max() + 3) + _LOG_NEGLIGIBLE
        wanted = log_bounds > least
        llrs = np.pad(cell_llrs(target.law), law.middle - target.law.middle, "edge")
        # Scaled so, the LLRs are about as large as they are reliable, and are rounded to suit.
        cells = law.masses, 2 * tilt.theta * llrs, max(tilt.mean, _LEAST_MEAN)
        self._tree, log_z = target.tree(*cells, _TILTS, np.outer(wanted, _TILTS > 0))
        positions = np.flatnonzero(np.isfinite(log_z).any(axis=1))
        components = np.column_stack([positions, log_z[positions].argmin(axis=1)])
        log_z = log_z[tuple(components.T)]
        #: ``[components, 2]``, as in `Target`. The last serves frames that fail with any noise.
        self.components: Integers = np.vstack([components, [_NO_POSITION, 0]])
        # The Z add up to a bound on a probability, which is of no use above 1.
        log_z -= np.logaddexp.reduce(log_z, initial=0.0)
        #: ln of each component's share of the frames, on the scale of error rates.
        self.log_shares: Floats = log_scale + np.append(log_z, 1.5 * tilt.log_union - 1)

    def tilt(self, frames: Integers, numbers: Integers, draws: Draws) -> None:
        """Redraw each of `frames` from the component of that number."""
        tables, components = (self._law, self._tree, self._mirrors), self.components[numbers]
        _tilt_frames(*tables, *self._frames, frames, components, draws, self._scratch)

    def log_ratios(self, frames: Integers) -> Floats:
        """``[frames, components]``: ln of each component's density over the true one."""
        results = np.empty((len(frames), len(self.components)))
        tables, work = (self._law, self._tree, self._mirrors), (self._scratch[0], self._steps)
        _log_ratios(*tables, *self._frames, frames, self.components, *work, results)
        return results


@jit
def _tilt_frames(
    law: PatternLaw,
    tree: Tree,
    mirrors: Integers,
    patterns: Integers,
    noise: Samples,
    frames: Integers,
    components: Integers,
    draws: Draws,
    scratch: tuple[Samples, Integers, Integers, Floats],
) -> None:
    work, cells, stack, first_llrs = scratch
    sent = work[0, tree.first_sent :]
    for at in range(len(frames)):
        position, tilt, frame = components[at, 0], components[at, 1], frames[at]
        clear_inputs(tree, work[0])
        for symbol in range(len(noise)):
            patterns[frame, symbol] = pattern = draw_index(law.cumulative, draws)
            step = noise_step(law, pattern, noise[symbol, frame])
            sent[symbol] = tree.llrs[cell_of(law, pattern, step)]
        if position != _NO_POSITION:
            draw_cells(tree, position, tilt, draws, work[0], cells, stack, first_llrs)
            for symbol in range(len(noise)):
                cell = cells[tree.first_sent + symbol]
                if cell >= 0:
                    move_to_cell(law, cell, draws, patterns, noise, symbol, frame)
        mirror = mirrors[int(uniform(draws) * len(mirrors))]
        for symbol in range(len(noise)):
            patterns[frame, symbol] ^= mirror


@inline
def _log_add(first: float, second: float) -> float:
    distance = abs(first - second)
    return max(first, second) + (math.log1p(math.exp(-distance)) if distance < 30 else 0.0)


@jit
def _log_ratios(
    law: PatternLaw,
    tree: Tree,
    mirrors: Integers,
    patterns: Integers,
    noise: Samples,
    frames: Integers,
    components: Integers,
    work: Samples,
    steps: Integers,
    results: Floats,
) -> None:
    """A component's ratio is the mean, over the mirror images, of the two tilts' product."""
    sent = work[0, tree.first_sent :]
    for at in range(len(frames)):
        of_frame = patterns[frames[at]]
        for symbol in range(len(noise)):
            steps[symbol] = noise_step(law, of_frame[symbol], noise[symbol, frames[at]])
        for number in range(len(components)):
            results[at, number] = -math.inf
        for mirror in mirrors:
            clear_inputs(tree, work[0])
            of_gram = -math.log(len(mirrors))
            for symbol in range(len(noise)):
                pattern = of_frame[symbol] ^ mirror
                of_gram += law.log_ratios[pattern]
                sent[symbol] = tree.llrs[np.uint64(cell_of(law, pattern, steps[symbol]))]
            llrs = work[position_llrs(work)]
            for number in range(len(components)):
                position, tilt, ratio = components[number, 0], components[number, 1], of_gram
                if position != _NO_POSITION:
                    ratio -= tree.tilts[tilt] * llrs[position]
                    ratio -= tree.log_normalisers[tilt, tree.roots[position]]
                results[at, number] = _log_add(results[at, number], ratio)
