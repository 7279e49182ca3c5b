name: linear
description: Every law is Gaussian. The drift is unbounded, so the model is outside Assumption 2.1.
x0: 1.0
parameters: {a: -0.5, b: 0.3, s: 0.8}
drift: a*x + b*E[X]
sigma: s
