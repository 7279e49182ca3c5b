name: multiplicative
description: Strongly state-dependent noise, for which the pathwise error has order one half.
x0: 0.0
parameters: {K: 0.5, strength: 0.5}
drift: K*E[sin(X - x)]
sigma: 1 + strength*sin(x)
