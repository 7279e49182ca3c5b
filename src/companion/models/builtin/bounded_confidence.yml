name: bounded_confidence
description: Opinions attract only within a fixed radius, so the kernel jumps.
initial: {mean: 0, std: 1.5}
parameters: {K: 8, radius: 0.5, s: 0.3}
drift: K*E[where(abs(X - x) < radius, X - x, 0)]
sigma: s
