"""Fit a periodic box to a density: wide enough for its tails, fine enough for its spectrum."""

import math

import numpy as np

from companion.flow.fokker_planck import Box
from companion.flow.grid import resample
from companion.models.measure import Array

EDGE = 2  # nodes at each end that must be empty


def odd_count(least: float) -> int:
    """Return an odd count of at least ``least``; a large one is quick to Fourier transform."""
    count = math.ceil(least) | 1
    while count > 200 and (3 * 5 * 7 * 11) ** 9 % count:
        count += 2
    return count


def fit_box(box: Box, q: Array, small: float, finest: float) -> tuple[Box, Array, float]:
    """Return a box and q on it, with edges and highest modes below ``small``, relatively.

    The spacing stays above ``finest``. The last result is the size of the highest modes if that
    stood in the way, and otherwise 0. A box that fits already is returned as it is.
    """
    unresolved = 0.0
    for axis, count in enumerate(box.shape):
        lines = q.swapaxes(axis, -1).reshape(-1, count)
        spectrum = np.fft.rfft(lines)
        modes = np.abs(spectrum).max(0)
        highest = float(modes[-max(2, count // 40) :].max() / modes[0])
        low, spacing, level = box.low[axis], box.spacing[axis], small
        if highest > small and spacing < 1.1 * finest:
            # Unresolved modes ring all the way to the edges, and must not pass for tails.
            unresolved, level = max(unresolved, highest), max(small, highest * 1e-3)
            lines = np.fft.irfft(spectrum * np.exp(-36 * np.linspace(0, 1, len(modes)) ** 8), count)
        profile = np.abs(lines).max(0)
        held = np.flatnonzero(profile > 3 * level * profile.max())
        room = np.array([held[0], count - 1 - held[-1]])
        margin = max(4, count // 12)
        if room.min() < EDGE or room.max() > 2.5 * margin:
            extra = np.where((room < margin // 2) | (room > 2 * margin), margin - room, 0)
            spare = odd_count(count + extra.sum()) - count - extra.sum()
            extra += [spare // 2, spare - spare // 2]
            widths = [(0, 0)] * axis + [extra.clip(0)] + [(0, 0)] * (q.ndim - axis - 1)
            q = np.pad(q, widths).take(np.arange(count + extra.sum()) - min(extra[0], 0), axis)
            low -= extra[0] * spacing
        elif highest > small and spacing >= 1.1 * finest:
            q = resample(q, odd_count(count * min(1.12, spacing / finest)), axis)
            spacing *= count / q.shape[axis]
        elif count > 45 and modes[int(0.6 * len(modes)) :].max() < small * modes[0] / 10:
            q = resample(q, odd_count(0.72 * count), axis)
            spacing *= count / q.shape[axis]
        else:
            continue
        box = Box(box.low.copy(), box.spacing.copy(), q.shape)
        box.low[axis], box.spacing[axis] = low, spacing
    return box, q, unresolved
