"""The random numbers: known answers, a plain twin, tails and independence."""

import numpy as np
import pytest
from scipy import stats

from companion.jit.loops import trace
from companion.particles.layout import Layout
from companion.particles.normals import philox

# Counter, key and result, from the file kat_vectors of the generator's authors' Random123.
KNOWN = [
    ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


def words(text):
    return [int(word, 16) for word in text.split()]


def plain_philox(counter, key):
    (a, b, c, d), (k, m) = counter, key
    for _ in range(10):
        (high, low), (other_high, other_low) = (
            divmod(0xD2511F53 * a, 2**32),
            divmod(0xCD9E8D57 * c, 2**32),
        )
        a, b, c, d = other_high ^ b ^ k, other_low, high ^ d ^ m, low
        k, m = (k + 0x9E3779B9) % 2**32, (m + 0xBB67AE85) % 2**32
    return [a, b, c, d]


def normals(size, rows=1, seed=0, step=0, systems=1):
    layout = Layout([size] * systems)
    return layout.gather(layout.normals(layout.zeros(rows), seed, step)).reshape(
        systems, size, rows
    )


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN)
def test_known_answers(counter, key, answer):
    def write(frame, given, out):
        out[0], out[1] = philox([given[i] for i in range(4)], [given[4], given[5]])

    out = np.zeros(2, np.int64)
    trace(write, given="word[]", out="word[]!")(np.array(words(counter) + words(key)), out)
    assert [half for word in out.view(np.uint64).tolist() for half in divmod(word, 2**32)] == words(
        answer
    )
    assert plain_philox(words(counter), words(key)) == words(answer)


def test_equal_the_plain_box_muller_transform():
    seed, step = 2**40 + 7, 5
    found = normals(9000, 2, seed, step, systems=2)
    for system, i, row in np.random.default_rng(0).integers(0, [2, 9000, 2], (300, 3)).tolist():
        counter = [i // 32 * 16 + i % 16, row, step, system]
        a, b, c, d = plain_philox(counter, [seed % 2**32, seed // 2**32])
        u, v = ((a << 20 | b >> 12) + 0.5) / 2**52, (c << 20 | d >> 12) / 2**52
        angle = (v - 0.5) * np.pi / 2
        angle = (np.pi / 2 - angle if d & 2 else angle) + np.pi * (d & 1)
        expected = np.sqrt(-2 * np.log(u)) * (np.sin if i & 16 else np.cos)(angle)
        assert found[system, i, row] == pytest.approx(expected, abs=1e-14)


def test_body_and_tails():
    inner = np.arange(-5, 5.01, 0.125)
    edges = np.r_[-np.inf, inner[abs(inner) <= 4], np.inf]
    counts, beyond, total = 0, 0, 0
    for step in range(30):
        z = normals(10**6, step=step).ravel()
        counts += np.bincount(np.clip(np.floor(8 * z) + 33, 0, 65).astype(int))
        beyond += (z[abs(z) > 4, None] * [1, -1, 1, -1] > [4.5, 4.5, 5, 5]).sum(0)
        total += len(z)
    assert stats.chisquare(counts, total * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    low, high = stats.poisson(total * stats.norm.sf([4.5, 4.5, 5, 5])).interval(0.999)
    assert ((low <= beyond) & (beyond <= high)).all()


def test_independence():
    size = 400_000
    base = normals(size, 2, systems=2)
    z = base[0, :, 0]
    pairs = {f"lag {k}": (z[k:], z[:-k]) for k in (1, 2, 16, 32, 256, 8192)}
    pairs["one counter"] = tuple(z.reshape(-1, 2, 16)[:, half].ravel() for half in (0, 1))
    pairs["coordinates"], pairs["systems"] = (z, base[0, :, 1]), (z, base[1, :, 0])
    for change in [{"step": 1}, {"seed": 1}, {"seed": 2**32}]:
        pairs[str(change)] = z, normals(size, **change).ravel()
    for name, pair in pairs.items():
        table = np.histogram2d(*map(stats.norm.cdf, pair), 12, [[0, 1], [0, 1]])[0]
        assert stats.chisquare(table.ravel()).pvalue > 1e-4, name
        assert abs(np.mean(pair[0] * pair[1])) < 4 / np.sqrt(len(pair[0])), name
