name: kuramoto
description: Oscillators that attract each other's phase, with noise that grows as they align.
x0: 0.5
parameters: {K: 1.0, alignment: 0.2}
drift: K*E[sin(X - x)] + 0.5*cos(x + t)
covariance: 1 + 0.3*sin(x) + alignment*E[cos(X - x)]
