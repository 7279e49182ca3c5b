name: opinion
description: Opinions attract only when they are close, through a kernel that is not separable.
x0: 0.4
parameters: {K: 1.5, width: 1.0}
drift: K*E[(X - x)*exp(-(X - x)^2/(2*width^2))] + 0.4*sin(x)
covariance: 0.8 + 0.2*cos(x)
