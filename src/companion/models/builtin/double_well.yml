name: double_well
description: Two wells and attraction to the mean. The drift is unbounded, so the model is outside Assumption 2.1.
x0: 0.2
parameters: {K: 0.5, s: 0.6}
drift: x - x^3 + K*(E[X] - x)
sigma: s
