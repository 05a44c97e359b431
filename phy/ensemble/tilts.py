"""Importance sampling for the ensembles: find how each failure most likely comes about.

A rare failure of one user at one layer nearly always has the same geometry: the words and the
noise have about the inner products that are cheapest among those that let a competing codeword win.
A tilt makes these the typical ones. For Gaussian codebooks it is the tilt behind Gallager's bound.

Everything here is approximate, and decides only the variance. The weights are exact.

A geometry is a square matrix whose rows are the layers' words and then the user's noise, over √n.
The identity is the typical frame. Many failures are worked on at once, along a leading axis.
"""

from collections.abc import Sequence

import numpy as np

from cachecast.phy.criterion import Criterion
from cachecast.phy.ensemble.frames import Ensemble, Tilts
from cachecast.phy.kernels.arrays import Floats, Integers
from cachecast.phy.theory.distortion import projected_shares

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
#: Where the layers are orthogonalised, a failure has tilts at these quantiles of the projected
#: share t among the failing frames, with these shares.
_QUANTILES, _QUANTILE_SHARES = np.array([0.6, 0.97]), np.array([0.8, 0.2])


def no_tilts(link: Ensemble) -> Tilts:
    """Plain sampling."""
    layers, failures = link.log_competitors.shape[1], np.zeros((0, 2), np.int64)
    scales, pulls = np.zeros((0, layers + 1)), np.zeros((0, layers + 1, layers))
    return Tilts(np.zeros(0), failures, scales, pulls, np.zeros(0))


def choose_tilts(slots: Sequence[Ensemble], criterion: Criterion, most: float) -> list[Tilts]:
    """For each slot, a mixture that covers every failure, and dwells on the likely ones.

    The shares of all the slots add up to less than `most`, so few frames are tilted in two.
    """
    found = list(map(_candidates, slots))
    users = [slot.users[tilts.failures[:, 0]] for slot, tilts in zip(slots, found, strict=True)]
    shares = _shares(np.concatenate(users), np.concatenate([t.shares for t in found]), criterion)
    if shares is None:
        return list(map(no_tilts, slots))
    parts = np.split(shares * most, np.cumsum(list(map(len, users)))[:-1])
    return [tilts._replace(shares=part) for tilts, part in zip(found, parts, strict=True)]


def _candidates(link: Ensemble) -> Tilts:
    """Tilts for every failure. In place of its share, each has ln of the rough chance it covers."""
    layers = link.log_competitors.shape[1]
    failures = np.ascontiguousarray(np.argwhere(np.isfinite(link.log_competitors)))
    # On a sphere of two points at least a quarter of the frames fail.
    if len(failures) == 0 or (link.spherical and link.blocklength == 1):
        return no_tilts(link)
    size, found = max(_BATCH_ENTRIES // (layers + 1) ** 2, 1), []
    for batch in np.split(failures, range(size, len(failures), size)):
        if link.orthogonal:
            at_layer = (batch[batch[:, 1] == layer] for layer in np.unique(batch[:, 1]))
            found += [_orthogonal_tilts(link, each) for each in at_layer]
        else:
            found.append(_independent_tilts(link, batch))
    return Tilts(*map(np.concatenate, zip(*found, strict=True)))


def _shares(users: Integers, log_errors: Floats, criterion: Criterion) -> Floats | None:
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
    """`_candidates` for some failures, where the layers are not orthogonalised."""
    grams, log_errors = _descend(link, failures, scaled=False)
    layers = link.log_competitors.shape[1]
    peak = link.amplitudes[:layers].sum() ** 2 if link.spherical else np.inf
    if link.limit * (1 + 1e-6) < peak:
        # A frame can also fail by being over the limit, and scaled down; or by some of each.
        scaled_grams, scaled_errors = _descend(link, failures, scaled=True)
        failures = np.concatenate([failures] * 3)
        grams = np.concatenate([grams, scaled_grams, (grams + scaled_grams) / 2])
        log_errors = np.concatenate(
            [log_errors, scaled_errors, np.minimum(log_errors, scaled_errors)]
        )
    # Regress each vector on the earlier ones.
    factors = np.linalg.cholesky(grams)
    scales = np.diagonal(factors, axis1=1, axis2=2).copy()
    pulls = np.tril(-scales[:, :, None] * np.linalg.inv(factors), -1)[:, :, :layers].copy()
    return Tilts(log_errors, failures, scales, pulls, np.zeros(len(failures)))


def _descend(link: Ensemble, failures: Integers, *, scaled: bool) -> tuple[Floats, Floats]:
    """Minimise cost − min(0, ln of the mean number of competitors that win), over the geometries.

    The cost of inner products G is n/2·(tr G − ln det G − rows). Each step follows the natural
    gradient, with the multiplier ρ in [0, 1] that would bring that mean to 1 (it is Gallager's ρ).
    If `scaled`, the search keeps to the frames that are over the limit.
    """
    n, layers = link.blocklength, link.log_competitors.shape[1]
    identity = np.eye(layers + 1)
    signal = np.append(link.amplitudes[:layers], 0.0)
    backoff = link.limit / (signal @ signal)
    signal /= np.linalg.norm(signal)
    start = identity
    if scaled:
        # Start from a frame that is a few standard deviations over the limit.
        stretch = min(6 / np.sqrt(n), 1.0) + np.sqrt(backoff) - 1
        for _ in range(8):
            start = _on_sphere(link, (identity + stretch * np.outer(signal, signal))[None])[0]
            if np.sum((signal @ start) ** 2) > backoff * (1 + 0.5 / np.sqrt(n)):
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
            excess = np.sum((signal @ geometry) ** 2, axis=1) - backoff
            after = np.sum((signal @ _on_sphere(link, geometry + step)) ** 2, axis=1) - backoff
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
    """ln of the mean number of competitors that win, and its gradient over n."""
    n, layers = link.blocklength, link.log_competitors.shape[1]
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
    return link.log_competitors[user, layer] + log_chance, gradient


def _ball_exponent(x: Floats, w: Floats) -> tuple[Floats, Floats, Floats]:
    """ln P(a Gaussian competitor wins)/n as n → ∞, and its gradients in x and in w."""
    y = x + w
    variance = 2 * _dot(w, w) / (1 + np.sqrt(1 + 4 * _dot(y, y) * _dot(w, w)))
    excess = variance - 1
    exponent = (np.log(variance) - excess - _dot(y, y) * excess**2) / 2
    return exponent, excess * y, excess * (y - w / variance)


def _cap_exponent(x: Floats, w: Floats) -> tuple[Floats, Floats, Floats]:
    """The same for a spherical competitor: ln of the sine between x and y."""
    y, along = x + w, _dot(x, w)
    across = w - along * x
    opening, length = _dot(across, across), _dot(y, y)
    by_word = -along * across / opening - y / length
    return np.log(opening / length) / 2, by_word, across / opening - y / length


def _orthogonal_tilts(link: Ensemble, failures: Integers) -> Tilts:
    """`_candidates` for some failures at one layer, where the layers are orthogonalised.

    Per √n, the residual is then x + z, where |x|² = P + S exactly. The codeword c meets x with the
    inner product m = √(P·(1 − t)), t being the share of c that the projection took away. A
    competitor wins with the chance sin^(n−1) of the angle between c and the residual.
    """
    n, layers, layer = link.blocklength, link.log_competitors.shape[1], int(failures[0, 1])
    log_weights, shares = projected_shares(n, layer) if layer else (np.zeros(1), np.zeros(1))
    *noise, log_errors = _cheapest_noise(link, failures, shares)
    cumulative = np.logaddexp.accumulate(log_errors + log_weights, axis=1)
    log_totals = cumulative[:, -1:]
    quantiles, parts = (_QUANTILES, _QUANTILE_SHARES) if layer else (np.array([0.5]), np.ones(1))
    chosen = (np.exp(cumulative - log_totals)[:, None] < quantiles[:, None]).sum(axis=2)
    kappa, codeword_pulls = (np.take_along_axis(each, chosen, 1).ravel() for each in noise)
    share = np.minimum(shares[chosen].ravel(), 0.99)

    failures = np.repeat(failures, len(quantiles), axis=0)
    scales = np.ones((len(failures), layers + 1))
    if layer:
        scales[:, layer] = np.sqrt(np.maximum(share / (1 - share) * (n - layer) / layer, 1))
    scales[:, layers] = (1 - kappa) ** -0.5
    pulls = np.zeros((len(failures), layers + 1, layers))
    along_signal = kappa / (1 - kappa) / link.amplitudes[layers + failures[:, 0]]
    pulls[:, layers, layer:] = np.outer(along_signal, link.amplitudes[layer:layers])
    return Tilts((log_totals + np.log(parts)).ravel(), failures, scales, pulls, codeword_pulls)


def _cheapest_noise(
    link: Ensemble, failures: Integers, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """``[failures, shares]``: κ, the noise's pull along c, and ln of the failure's rough chance.

    The cheapest noise that widens that angle has the variance ν/(1 − κ), for some κ in [0, 1). The
    residual's squared length across c is then B² = (P + S − m²)/(1 − κ)² + ν/(1 − κ), and its
    length along c solves A = m − κ·B²/A. κ grows until one competitor is expected to win, or until
    Gallager's ρ = κ·B²·(A² + B²)/(ν·A²) reaches 1.
    """
    n, layers = link.blocklength, link.log_competitors.shape[1]
    users, layer = failures[:, 0], failures[0, 1]
    powers = link.amplitudes**2
    noise, log_competitors = powers[layers + users, None], link.log_competitors[users, layer, None]
    signal_along = np.sqrt(powers[layer] * (1 - shares))
    signal_across = powers[layer] * shares + powers[layer + 1 : layers].sum()

    def geometry(kappa: Floats) -> tuple[Floats, Floats, Floats]:
        """A, ρ, and ln of the mean number of competitors that win."""
        across = signal_across / (1 - kappa) ** 2 + noise / (1 - kappa)
        along = (signal_along + np.sqrt(np.maximum(signal_along**2 - 4 * kappa * across, 0))) / 2
        rho = kappa * across * (1 + across / along**2) / noise
        exponent = (n - 1) / 2 * np.log1p(along**2 / across)
        spread = 2 + np.sqrt(2 * np.pi * np.minimum(2 * exponent, n))
        return along, rho, log_competitors - exponent - np.log(spread)

    # Bisect on ln κ.
    low, high = (np.full((len(users), len(shares)), edge) for edge in (-200.0, -0.01))
    for _ in range(24):
        middle = (low + high) / 2
        _, rho, log_winners = geometry(np.exp(middle))
        enough = (rho >= 1) | (log_winners >= 0)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    kappa = np.exp(low)
    along, _, log_winners = geometry(kappa)

    excess = kappa / (1 - kappa)
    shift = (along - signal_along) ** 2 + excess**2 * signal_across
    cost = n / 2 * np.maximum(shift / noise + excess - np.log1p(excess), 0)
    log_errors = np.minimum(log_winners, 0) - cost - np.log1p(np.sqrt(4 * np.pi * cost))
    return kappa, (along - signal_along / (1 - kappa)) / np.sqrt(noise), log_errors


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
