name: circle
description: Noisy Kuramoto oscillators on the circle, which synchronise if K exceeds 1.
period: 2*pi
initial: 1 + 0.1*cos(x)
horizon: 5
parameters: {K: 3}
drift: K*E[sin(X - x)]
sigma: 1
