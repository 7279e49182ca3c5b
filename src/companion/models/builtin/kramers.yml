name: kramers
description: A position and a velocity, with noise in the velocity alone.
x0: [1, 0]
parameters: {K: 1}
drift: [x2, "-x1 - x2 + K*E[X1 - x1]"]
sigma: [0, sqrt(2)]
