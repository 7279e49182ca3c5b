"""Fit a periodic box to a density: wide enough for its tails, fine enough for its spectrum."""

import math

import numpy as np

from companion.flow.grid import resample
from companion.flow.limit.fokker_planck import Box
from companion.jit import kernel
from companion.measure import Array


def odd_count(least: float) -> int:
    """Return an odd count of at least ``least``; a large one is quick to Fourier transform."""
    count = math.ceil(least) | 1
    while count > 200 and (3 * 5 * 7 * 11) ** 9 % count:
        count += 2
    return count


@kernel
def _empty_ends(lines: Array, small: float) -> tuple[int, int]:
    """Count the nodes at each end of the last axis at which q is negligible.

    Noise reaches the edges and must not pass for tails. Smoothing removes its highest modes, and
    negative values show the size of the rest.
    """
    count = lines.shape[1]
    profile, noise, top = np.zeros(count), 0.0, 0.0
    for q in lines:
        for i in range(count):
            value = (q[i - 4] + q[i] + 4 * (q[i - 3] + q[i - 1]) + 6 * q[i - 2]) / 16
            profile[i - 2], top = max(profile[i - 2], value), max(top, value)
            noise = max(noise, -6 * value, -0.5 * q[i])
    level, left, right = min(max(0.5 * small * top, noise), top / 10), 0, 0
    while profile[left] < level:
        left += 1
    while profile[-1 - right] < level:
        right += 1
    return left, right


def fit_box(
    box: Box, q: Array, small: float, finest: float, widest: Array
) -> tuple[Box, Array, float]:
    """Return a box and q on it, with edges and highest modes below ``small``, relatively.

    The spacing stays below ``widest``, and otherwise above ``finest``. The last result is the
    size of the highest modes if that stood in the way, and otherwise 0. A box that fits already is
    returned as it is.
    """
    unresolved = 0.0
    for axis, count in enumerate(box.shape):
        lines = q.swapaxes(axis, -1).reshape(-1, count)
        modes = np.abs(np.fft.rfft(lines)).max(0).tolist()
        band = max(2, count // 40)
        highest, lower = (max(modes[i : i + band]) / modes[0] for i in (-1 - band, -4 * band))
        highest = max(highest, modes[-1] / modes[0])
        # A flat floor just above the threshold is noise, which more modes would not remove.
        coarse = highest > small and (highest > 30 * small or lower > 3 * highest)
        low, spacing = box.low[axis], box.spacing[axis]
        if coarse and spacing < 1.1 * finest:
            unresolved = max(unresolved, highest)
        room = _empty_ends(np.ascontiguousarray(lines), small)
        margin = max(4, count // 12)
        if min(room) == 0 or max(room) > 2.5 * margin:
            extra = np.array([0 if margin // 2 <= r <= 2 * margin else margin - r for r in room])
            spare = odd_count(count + extra.sum()) - count - extra.sum()
            extra += [spare // 2, spare - spare // 2]
            widths = [(0, 0)] * axis + [tuple(extra.clip(0))] + [(0, 0)] * (q.ndim - axis - 1)
            q = np.pad(q, widths).take(np.arange(count + extra.sum()) - min(extra[0], 0), axis)
            low -= extra[0] * spacing
        elif spacing > widest[axis]:
            q = resample(q, odd_count(1.12 * count * spacing / widest[axis]), axis)
            spacing *= count / q.shape[axis]
        elif coarse and spacing >= 1.1 * finest:
            q = resample(q, odd_count(count * min(1.12, spacing / finest)), axis)
            spacing *= count / q.shape[axis]
        elif (
            count > 45
            and 1.6 * spacing < widest[axis]
            and max(modes[int(0.6 * len(modes)) :]) < small * modes[0] / 10
        ):
            q = resample(q, odd_count(0.72 * count), axis)
            spacing *= count / q.shape[axis]
        else:
            continue
        box = Box(box.low.copy(), box.spacing.copy(), q.shape)
        box.low[axis], box.spacing[axis] = low, spacing
    return box, q, unresolved
