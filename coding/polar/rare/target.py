"""One level of one layer at one user, as a sampler aims at its errors."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from cachecast.coding.polar.construction import PolarCode
from cachecast.coding.polar.rare import tree_sampler
from cachecast.coding.polar.rare.density_evolution import (
    PUNCTURED,
    SENT,
    SHORTENED,
    DensityTree,
    LlrLaw,
)
from cachecast.coding.polar.reliability import polarize
from cachecast.phy.ensemble.draws import Draws
from cachecast.phy.kernels.arrays import Floats, Integers, Samples, Words
from cachecast.phy.rare.symbol_law import SymbolLaw, cell_llrs

#: The sampler rounds a symbol's LLR to this many units in its standard deviation, and clips it
#: this many deviations past its mean. Coarser LLRs would raise the variance, but add no bias.
_UNITS, _CLIP_DEVIATIONS = 6, 6
#: A component that draws its leaves more often than this is left out.
_MOST_COST = 12
#: θ = 1/2 makes an exact LLR a toss-up. Min-sum overstates LLRs, so a little less is often best.
_SC_TILTS = (0.5, 0.46, 0.42, 0.36)
#: A position at which SC is predicted to err this much less than at its user's worst is left out.
_LOG_NEGLIGIBLE = math.log(1e-7)
#: So is a position with a larger mean LLR than this: SC errs there under once in 1e100 frames.
_LARGEST_MEAN = 900.0


class Target:
    """The *components* of a level: each tilts the LLR of one position by one θ.

    `signs` and `noise` are the arrays that the link sends from, as `cell_of` takes them. `choose`
    must be called before the target is sampled.
    """

    def __init__(
        self,
        code: PolarCode,
        level: int,
        knows_row: bool,
        law: SymbolLaw,
        signs: Words,
        noise: Samples,
    ) -> None:
        self.law, self._frames = law, (signs, noise)
        self._first = first = int(code.first_sent[level])
        self._leaves = np.full(code.length, PUNCTURED if first else SHORTENED)
        self._leaves[first : first + code.blocklength] = SENT
        # The Gaussian LLR, N(μ, 2μ), with this channel's Bhattacharyya parameter.
        overlap = float(np.sqrt(law.masses[-1] * law.masses[-1, ::-1]).sum())
        self._mean = max(-4 * math.log(max(overlap, 1e-300)), 1e-6)
        self._unfrozen = code.unfrozen(knows_row)[level]
        #: ``[N]``: each position's μ, and ln P(SC errs there first), by the Gaussian approximation.
        self.means = self._position_means(self._mean)
        log_errors = log_ndtr(-np.sqrt(self.means / 2))
        self.log_errors: Floats = np.where(self._unfrozen, log_errors, -np.inf)
        depth = code.length.bit_length()
        work, cells = np.zeros((2, code.length), np.float32), np.zeros(code.length, np.int64)
        #: What the kernels of tree_sampler.py work in.
        self.scratch = work, cells, np.zeros((depth, 5), np.int64), np.zeros(depth)

    def _position_means(self, mean: float) -> Floats:
        means: Floats = np.array([mean, 0.0, np.inf])[self._leaves]
        polarize(means)
        return means

    def log_bounds_at(self, mean: float) -> Floats:
        """``[N]``: about what ln Z would be if a symbol's μ were `mean`; −inf where frozen.

        The Gaussian approximation, −μ/4, misjudges which positions are worst under discrete
        interference. So it is scaled to meet the Z that `choose` found.
        """
        known = self.log_bounds.min(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            scales = np.where(np.isfinite(known), np.clip(-4 * known / self.means, 0.6, 1.2), 1.0)
        return np.where(self._unfrozen, -scales * self._position_means(mean) / 4, -np.inf)

    def choose(self, tilts: Sequence[float], wanted: NDArray[np.bool_]) -> None:
        """Make the components that are `wanted`, ``[N, tilts]``, if they are cheap to draw from."""
        cells = self.law.masses[-1], cell_llrs(self.law)
        self._tree, log_z = self.tree(*cells, self._mean, np.array(tilts), wanted)
        #: ``[N, tilts]``: ln Z; infinite for what is not a component.
        self.log_bounds: Floats = log_z
        self.keep(wanted)

    def tree(
        self, masses: Floats, llrs: Floats, mean: float, tilts: Floats, wanted: NDArray[np.bool_]
    ) -> tuple[tree_sampler.Tree, Floats]:
        """The tables for symbols whose cells have these `masses` and `llrs`, of about that `mean`.

        Beside them, ``[N, tilts]``: ln Z, which bounds ln P(L ≤ 0). It is infinite for what is not
        `wanted`, or is costly to draw from.
        """
        unit = math.sqrt(2 * mean) / _UNITS
        limit = math.ceil(mean / unit + _CLIP_DEVIATIONS * _UNITS)
        llrs = np.clip(np.rint(llrs / unit), -limit, limit).astype(np.int64)
        per_unit = unit * tilts
        sent = LlrLaw(-limit, np.bincount(llrs + limit, masses).astype(float))
        density = DensityTree(self._leaves, sent, per_unit)
        for position in np.flatnonzero(wanted.any(axis=1)):
            density.evolve(density.roots[position])

        cumulative = np.cumsum(masses * np.exp(-np.outer([*per_unit, 0], llrs)), axis=1)
        tree = tree_sampler.Tree(
            self._leaves,
            self._first,
            llrs.astype(np.float32),
            cumulative,
            per_unit,
            density.nodes,
            density.roots,
            density.log_normalisers,
        )
        log_z = density.log_normalisers.T[density.roots]
        usable = wanted & np.isfinite(log_z) & (density.costs.T[density.roots] <= _MOST_COST)
        return tree, np.where(usable, log_z, np.inf)

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Of the components that `choose` made, keep only those in `kept`, ``[N, tilts]``."""
        kept = kept & np.isfinite(self.log_bounds)
        #: ``[components, 2]``: a position, and a tilt's number.
        self.components: Integers = np.ascontiguousarray(np.argwhere(kept))

    def tilt(self, frames: Integers, numbers: Integers, draws: Draws) -> None:
        """Redraw each of `frames` from the component of that number."""
        tables, components = (self.law, self._tree), self.components[numbers]
        tree_sampler.tilt_frames(*tables, *self._frames, frames, components, draws, self.scratch)

    def log_ratios(self, frames: Integers) -> Floats:
        """``[frames, components]``: ln of each component's density over the true one."""
        results = np.empty((len(frames), len(self.components)))
        tables, work = (self.law, self._tree), self.scratch[0]
        tree_sampler.log_ratios(*tables, *self._frames, frames, self.components, work, results)
        return results


def choose_components(targets: Sequence[Target]) -> list[Floats]:
    """Choose one user's components for SC, and give each target's ln shares, on any scale.

    Each unfrozen position has one, with the tilt that makes Z least, and the share Z. SC errs only
    where L ≤ 0, so a frame in error then weighs at most about Σ Z. The weights have no heavy tail,
    and no pilot run is needed. Any shares would give an unbiased estimate.
    """
    least = max(target.log_errors.max() for target in targets) + _LOG_NEGLIGIBLE
    log_shares = []
    for target in targets:
        wanted = (target.log_errors > least) & (target.means < _LARGEST_MEAN)
        target.choose(_SC_TILTS, np.outer(wanted, np.ones(len(_SC_TILTS), np.bool_)))
        target.keep(target.log_bounds.argmin(axis=1)[:, None] == np.arange(len(_SC_TILTS)))
        log_shares.append(target.log_bounds[tuple(target.components.T)])
    return log_shares
