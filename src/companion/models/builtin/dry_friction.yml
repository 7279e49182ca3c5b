name: dry_friction
description: A pull of constant size towards the mean, so the drift has a jump that moves with the law.
x0: 0
parameters: {K: 1, wind: 0.5}
drift: wind + K*sign(E[X] - x)
sigma: 1
