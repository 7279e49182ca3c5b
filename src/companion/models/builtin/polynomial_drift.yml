name: polynomial_drift
description: Geometric noise, with growth that the second moment holds back. Its moments obey closed equations.
x0: 1
parameters: {a: 0.8}
drift: a*x + E[X] - x*E[X^2]
sigma: x
