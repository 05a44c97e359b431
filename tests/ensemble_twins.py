"""What the ensemble link is checked against: real codebooks, drawn afresh for every frame."""

import numpy as np
from scipy import special

from cachecast.phy.broadcast import Broadcast, LayerShape


def layered(blocklength, bits, noise, depths=None, use_row=True):
    """Layer i has the (row, column) `bits[i]`, and belongs to user i."""
    shapes = tuple(LayerShape(blocklength, *each) for each in bits)
    depths = depths or tuple(min(user + 1, len(bits)) for user in range(len(noise)))
    return Broadcast(tuple(noise), shapes, tuple(range(len(bits))), depths, use_row)


def one_link(blocklength, bits):
    return layered(blocklength, [(0, bits)], [1.0])


def one_bit_error(blocklength, sinr):
    """Exact for two Gaussian words in Gaussian noise: E Q(|x − x′|/2σ) is Student's tail."""
    return special.stdtr(blocklength, -np.sqrt(blocklength * sinr / 2))


def project(word, earlier):
    """``[frames, n]`` words, projected off orthogonal earlier ones, at their former energy."""
    left = word.copy()
    for other in earlier:
        left -= other * (np.vecdot(left, other) / np.vecdot(other, other))[:, None]
    return left * np.sqrt(np.vecdot(word, word) / np.vecdot(left, left))[:, None]


def fresh_codebooks(
    broadcast, powers, frames, *, spherical, orthogonal=False, limit=None, gains=None, seed=0
):
    """``[users, layers, frames]``: which layer is a user's first wrong one; and each mean x².

    All users search the same codebooks. `gains` is |g|², ``[users, frames]``.
    """
    random, n = np.random.default_rng(seed), broadcast.shapes[0].blocklength
    frame = np.arange(frames)
    books, messages, ranks = [], [], []
    for shape, power in zip(broadcast.shapes, powers, strict=True):
        book = random.standard_normal((frames, 2**shape.bits, n))
        if spherical:
            book = np.sign(book) if n == 1 else book / np.sqrt(np.vecdot(book, book) / n)[..., None]
        books.append(book * np.sqrt(power))
        messages.append(random.integers(2**shape.bits, size=frames))
        # Words tie on a sphere of two points. All users then prefer them in one random order.
        ranks.append(1 + 1e-9 * random.random(book.shape[:2]))
    words = []
    for book, sent in zip(books, messages, strict=True):
        words.append(project(book[frame, sent], words if orthogonal else []))
    signal = sum(words)
    if limit:
        signal /= np.sqrt(np.maximum(np.mean(signal**2, axis=1, keepdims=True) / limit, 1))

    errors = np.zeros((len(broadcast.noise), len(books), frames), bool)
    for user, noise in enumerate(broadcast.noise):
        variance = noise if gains is None else noise / gains[user, :, None]
        residual = signal + np.sqrt(variance) * random.standard_normal(signal.shape)
        right = np.ones(frames, bool)
        for layer in range(broadcast.depths[user]):
            book, sent, columns = books[layer], messages[layer], broadcast.shapes[layer].column_bits
            offsets = book - residual[:, None]
            distances = np.vecdot(offsets, offsets) * ranks[layer]
            if broadcast.use_row and user == broadcast.owners[layer]:
                distances[np.arange(book.shape[1]) >> columns != sent[:, None] >> columns] = np.inf
            decoded = distances.argmin(axis=1)
            errors[user, layer] = right & (decoded != sent)
            right &= decoded == sent
            # Only first failures are counted, so what follows a wrong layer does not matter.
            residual = residual - words[layer]
    return errors, np.mean(signal**2, axis=1)


#: Margins in dB at which one link fails with each of `ONE_LINK_ERRORS`, by quadrature over the
#: same ensembles: (blocklength, bits) → Gaussian, then spherical.
ONE_LINK_ERRORS = (1e-2, 1e-3, 1e-9)
ONE_LINK_MARGINS = {
    (128, 64): ((2.031, 2.718, 5.071), (1.708, 2.298, 4.323)),
    (64, 96): ((2.191, 2.950, 5.660), (1.634, 2.226, 4.523)),
    (1024, 512): ((0.806, 1.077, 2.053), (0.687, 0.920, 1.755)),
    (100000, 50000): ((0.089, 0.119, 0.230), (0.077, 0.102, 0.199)),
}
