name: dawson
description: Dawson's double well. Below a critical noise the law keeps a mean other than 0.
x0: 1
horizon: 200
parameters: {s: 0.9}
drift: E[X] - x^3
sigma: s
