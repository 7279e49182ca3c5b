name: square_root
description: A square-root process on the half-line that reverts to its own mean.
x0: 0.04
parameters: {K: 1, s: 0.2}
drift: K*(E[X] - x)
sigma: s*sqrt(x)
