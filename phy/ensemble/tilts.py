"""Importance sampling for the ensembles: find how each failure most likely comes about.

A rare failure of one user at one layer nearly always has the same geometry: the words and the
noise have about the inner products that are cheapest among those that let a rival win. A tilt makes
these the typical ones. For Gaussian codebooks it is the tilt behind Gallager's bound.

Everything here is approximate, and decides only the variance. The weights are exact.

A geometry is a square matrix whose rows are the layers' words and then the user's noise, over √n.
The identity is the typical frame. Many failures are worked on at once, along a leading axis.
"""

import numpy as np

from cachecast.phy.criterion import Criterion
from cachecast.phy.ensemble.frames import Ensemble, Tilts
from cachecast.phy.ensemble.orthogonal_tilts import orthogonal_tilts
from cachecast.phy.kernels.arrays import Floats, Integers

#: Below this error rate the squares of the weights would underflow, and frames are drawn plain.
_LOG_LEAST_ERROR = np.log(1e-100)
#: Shares that guard against a wrong forecast: of plain frames, and spread over all the tilts.
_LEAST_PLAIN_SHARE = 0.02
_EVEN_SHARE = 0.08
#: The descent ends after so many steps, or at one that is this small in standard deviations.
_STEPS, _LEAST_STEP = 40, 0.005
_DAMPING = 0.35
#: Matrix entries worked on at a time, so that many users need little memory.
_BATCH_ENTRIES = 2**16


def no_tilts(layers: int) -> Tilts:
    """Plain sampling."""
    rows = layers + 1
    failures = np.zeros((0, 2), np.int64)
    return Tilts(
        np.zeros(0), failures, np.zeros((0, rows)), np.zeros((0, rows, layers)), np.zeros(0)
    )


def choose_tilts(link: Ensemble, criterion: Criterion) -> Tilts:
    """A mixture that covers every failure, and dwells on the likely ones."""
    tilts = candidate_tilts(link)
    shares = tilt_shares(tilts.failures[:, 0], tilts.shares, criterion)
    return no_tilts(link.log_rivals.shape[1]) if shares is None else tilts._replace(shares=shares)


def candidate_tilts(link: Ensemble) -> Tilts:
    """Tilts for every failure. In place of its share, each has ln of the rough chance it covers."""
    layers = link.log_rivals.shape[1]
    failures = np.ascontiguousarray(np.argwhere(np.isfinite(link.log_rivals)))
    # On a sphere of two points at least a quarter of the frames fail.
    if len(failures) == 0 or (link.spherical and link.blocklength == 1):
        return no_tilts(layers)
    size = max(_BATCH_ENTRIES // (layers + 1) ** 2, 1)
    find = orthogonal_tilts if link.orthogonal else _independent_tilts
    batches = [find(link, failures[at : at + size]) for at in range(0, len(failures), size)]
    return Tilts(*map(np.concatenate, zip(*batches, strict=True)))


def tilt_shares(users: Integers, log_errors: Floats, criterion: Criterion) -> Floats | None:
    """Each tilt's share of the frames, given whose failure it is and how likely; None for plain.

    A part is split evenly among the users, so that the better ones get an estimate too: a larger
    part for the worst-user criterion. The commoner errors are, the more frames stay plain.
    """
    log_total = np.logaddexp.reduce(log_errors)
    plain_share = max(2 * np.exp(log_total), _LEAST_PLAIN_SHARE)
    if criterion.targets is not None:
        # Users with lax targets may fail often, and a strict one needs its tilts all the same.
        log_errors = log_errors + criterion.log_strictness(len(criterion.targets))[users]
        log_total = np.logaddexp.reduce(log_errors)
        plain_share = max(min(plain_share, 0.5), 2 * np.exp(log_total))
    if plain_share >= 1 or log_total < _LOG_LEAST_ERROR:
        return None
    log_users = np.full(users.max() + 1, -np.inf)
    np.logaddexp.at(log_users, users, log_errors)
    by_user = np.exp(log_errors - log_users[users])
    user_share = 0.5 if criterion.each_user else 0.2
    shares: Floats = (1 - user_share - _EVEN_SHARE) * np.exp(log_errors - log_total)
    shares += user_share * by_user / by_user.sum() + _EVEN_SHARE / len(users)
    return shares * float(1 - plain_share)


def _independent_tilts(link: Ensemble, failures: Integers) -> Tilts:
    """`candidate_tilts` for some failures, where the layers are not orthogonalised."""
    grams, log_errors = _descend(link, failures, scaled=False)
    layers = link.log_rivals.shape[1]
    loudest = link.amplitudes[:layers].sum() ** 2 if link.spherical else np.inf
    if link.limit * (1 + 1e-6) < loudest:
        # A frame can also fail by being too loud, and scaled down; or by some of each.
        loud_grams, loud_errors = _descend(link, failures, scaled=True)
        failures = np.concatenate([failures] * 3)
        grams = np.concatenate([grams, loud_grams, (grams + loud_grams) / 2])
        log_errors = np.concatenate([log_errors, loud_errors, np.minimum(log_errors, loud_errors)])
    # Regress each vector on the earlier ones.
    factors = np.linalg.cholesky(grams)
    scales = np.diagonal(factors, axis1=1, axis2=2).copy()
    pulls = np.tril(-scales[:, :, None] * np.linalg.inv(factors), -1)[:, :, :layers].copy()
    return Tilts(log_errors, failures, scales, pulls, np.zeros(len(failures)))


def _descend(link: Ensemble, failures: Integers, *, scaled: bool) -> tuple[Floats, Floats]:
    """Minimise cost − min(0, ln of the mean number of winning rivals), over the geometries.

    The cost of inner products G is n/2·(tr G − ln det G − rows). Each step follows the natural
    gradient, with the multiplier ρ in [0, 1] that would bring that mean to 1 (it is Gallager's ρ).
    If `scaled`, the search keeps to the frames that are louder than the limit.
    """
    n, layers = link.blocklength, link.log_rivals.shape[1]
    identity = np.eye(layers + 1)
    loudness = np.append(link.amplitudes[:layers], 0.0)
    backoff = link.limit / (loudness @ loudness)
    loudness /= np.linalg.norm(loudness)
    start = identity
    if scaled:
        # Start from a frame that is a few standard deviations louder than the limit.
        stretch = min(6 / np.sqrt(n), 1.0) + np.sqrt(backoff) - 1
        for _ in range(8):
            start = _on_sphere(link, (identity + stretch * np.outer(loudness, loudness))[None])[0]
            if np.sum((loudness @ start) ** 2) > backoff * (1 + 0.5 / np.sqrt(n)):
                break
            stretch *= 1.5
    geometry = np.tile(start, (len(failures), 1, 1))

    for _ in range(_STEPS):
        log_winners, gradient = _winners(link, failures, geometry, scaled=scaled)
        uphill = geometry.mT @ gradient
        uphill = (uphill + uphill.mT) / 2
        to_typical = identity - geometry.mT @ geometry
        needed = -2 * log_winners / n - _inner(uphill, to_typical)
        rho = np.clip(needed / (_inner(uphill, uphill) + 1e-300), 0, 1)
        step = geometry @ (to_typical + rho[:, None, None] * uphill) * (_DAMPING / 2)
        step /= np.maximum(4 * np.sqrt(_inner(step, step)), 1)[:, None, None]
        if scaled:
            excess = np.sum((loudness @ geometry) ** 2, axis=1) - backoff
            after = np.sum((loudness @ _on_sphere(link, geometry + step)) ** 2, axis=1) - backoff
            step /= np.maximum(3 * (excess - after) / np.maximum(excess, 1e-12), 1)[:, None, None]
        geometry = _on_sphere(link, geometry + step)
        if n * _inner(step, step).max() < _LEAST_STEP**2:
            break

    grams = geometry @ geometry.mT
    spread = np.trace(grams, axis1=1, axis2=2) - np.linalg.slogdet(grams)[1] - (layers + 1)
    cost = n / 2 * np.maximum(spread, 0)
    return grams, np.minimum(log_winners, 0) - cost - np.log1p(np.sqrt(4 * np.pi * cost))


def _winners(
    link: Ensemble, failures: Integers, geometry: Floats, *, scaled: bool
) -> tuple[Floats, Floats]:
    """ln of the mean number of rivals that win, and its gradient over n."""
    n, layers = link.blocklength, link.log_rivals.shape[1]
    user, layer = failures.T
    rows = np.arange(layers + 1)
    # The sent word, the whole signal and the disturbance, as sums of rows, in the layer's units.
    in_word = (rows == layer[:, None]).astype(float)
    in_signal = np.append(link.amplitudes[:layers], 0.0) / link.amplitudes[layer, None]
    in_rest = in_signal * (rows > layer[:, None])
    in_rest[:, layers] = link.amplitudes[layers + user] / link.amplitudes[layer]
    signal = _combine(in_signal, geometry)
    if scaled:
        limit = link.limit / link.amplitudes[layer, None] ** 2
        gain = np.minimum(np.sqrt(limit / _dot(signal, signal)), 1)
        in_rest += (gain - 1) * in_signal

    exponent = _cap_exponent if link.spherical else _ball_exponent
    log_chance, by_word, by_rest = exponent(
        _combine(in_word, geometry), _combine(in_rest, geometry)
    )
    if link.spherical:
        log_chance, by_word, by_rest = (
            each * (1 - 1 / n) for each in (log_chance, by_word, by_rest)
        )
    gradient = _outer(in_word, by_word) + _outer(in_rest, by_rest)
    if scaled:
        gradient -= _outer(in_signal, signal * gain * _dot(by_rest, signal) / _dot(signal, signal))
    if link.spherical:
        words = geometry[:, :layers]
        gradient[:, :layers] -= words * _dot(gradient[:, :layers], words)

    log_chance = n * np.minimum(log_chance[:, 0], 0)
    # A tail is smaller than Chernoff's bound by about the factor that a normal one is.
    log_chance -= np.log(2 + np.sqrt(2 * np.pi * np.minimum(-2 * log_chance, n)))
    return link.log_rivals[user, layer] + log_chance, gradient


def _ball_exponent(x: Floats, w: Floats) -> tuple[Floats, Floats, Floats]:
    """ln P(a Gaussian rival wins)/n as n → ∞, and its gradients in x and in w."""
    y = x + w
    variance = 2 * _dot(w, w) / (1 + np.sqrt(1 + 4 * _dot(y, y) * _dot(w, w)))
    excess = variance - 1
    exponent = (np.log(variance) - excess - _dot(y, y) * excess**2) / 2
    return exponent, excess * y, excess * (y - w / variance)


def _cap_exponent(x: Floats, w: Floats) -> tuple[Floats, Floats, Floats]:
    """The same for a spherical rival: ln of the sine between x and y."""
    y, along = x + w, _dot(x, w)
    across = w - along * x
    opening, length = _dot(across, across), _dot(y, y)
    by_word = -along * across / opening - y / length
    return np.log(opening / length) / 2, by_word, across / opening - y / length


def _on_sphere(link: Ensemble, geometry: Floats) -> Floats:
    if link.spherical:
        geometry[:, :-1] /= np.linalg.norm(geometry[:, :-1], axis=2, keepdims=True)
    return geometry


def _combine(weights: Floats, geometry: Floats) -> Floats:
    return (weights[:, None] @ geometry)[:, 0]


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.vecdot(first, second))[..., None]


def _outer(first: Floats, second: Floats) -> Floats:
    return first[:, :, None] * second[:, None, :]


def _inner(first: Floats, second: Floats) -> Floats:
    return np.asarray((first * second).sum(axis=(1, 2)))
