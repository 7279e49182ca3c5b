name: spread
description: The noise grows with the spread of the law, measured by the variance of sin X.
x0: 0.3
parameters: {K: 0.8, gain: 0.8}
drift: K*(E[sin(X)] - sin(x)) + 0.3*cos(x)
covariance: 0.7 + 0.2*cos(x) + gain*E[(sin(X) - E[sin(X)])^2]
