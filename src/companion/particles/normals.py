"""Standard normal numbers as a function of seed, system, step, coordinate and particle.

No state passes from one number to the next, so the order of the work cannot change a result. The
bits come from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as
1, 2, 3", 2011), and the Box-Muller transform turns 128 of them into two normals.
"""

import math

from companion.jit.functions import log_normal, sincos_octant
from companion.jit.lanes import Lanes
from companion.jit.loops import WIDTH, Buffer, Frame

_LOW = 0xFFFFFFFF
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85


def philox(counter: list[Lanes], key: list[Lanes]) -> list[Lanes]:
    """Encrypt four 32-bit words with two. Each is in the low half of a word; the rest is junk."""
    (a, b, c, d), (first, second) = counter, key
    for _ in range(10):
        left, right = (a & _LOW) * _MULTIPLIERS[0], (c & _LOW) * _MULTIPLIERS[1]
        a, b, c, d = (right >> 32) ^ (b ^ first), right, (left >> 32) ^ (d ^ second), left
        first, second = first + _KEY_STEPS[0], second + _KEY_STEPS[1]
    return [a, b, c, d]


def box_muller(radial: Lanes, angular: Lanes) -> tuple[Lanes, Lanes]:
    """Turn two random words into two normals. The top 52 bits of each give a uniform number."""
    one = radial.like(0x3FF << 52)
    radius = (-2 * log_normal(((radial >> 12) | one).real() - (1 - 2.0**-53))).call("sqrt")
    sine, cosine = sincos_octant((((angular >> 12) | one).real() - 1.5) * (math.pi / 2))
    # The lowest two bits reflect this quarter of the circle onto one of the four.
    radius, swap = (radius.bits() ^ (angular << 63)).real(), (angular << 62) < 0
    return radius * swap.choose(sine, cosine), radius * swap.choose(cosine, sine)


def draw(
    frame: Frame, out: Buffer, first: Lanes, count: Lanes, labels: list[Lanes], seed: Lanes
) -> None:
    """Write the normals of ``count`` particles from the even ``first`` on, rounded up to a vector.

    The counter of particles 2j and 2j + 1 is j, followed by the three ``labels``.
    """
    width = WIDTH
    rest, key = ([word.spread(width) for word in words] for words in (labels, [seed, seed >> 32]))
    with frame.loop(count, 2 * width) as i:
        a, b, c, d = philox([((first + i) >> 1).counting(width), *rest], key)
        even, odd = box_muller((b << 32) | (a & _LOW), (d << 32) | (c & _LOW))
        out[i] = even.shuffle(odd, [k // 2 + k % 2 * width for k in range(2 * width)])
