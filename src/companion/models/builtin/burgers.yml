name: burgers
description: The distribution function solves Burgers' equation. The kernel jumps, so the model is outside Assumptions 2.1 and 2.4.
x0: 0
parameters: {variance: 0.2}
drift: E[step(x - X)]
covariance: variance
