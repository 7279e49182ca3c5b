name: plane
description: Two coupled phases, with a full covariance that depends on time, state and law.
x0: [0.5, -0.2]
parameters: {K: 0.8, correlation: 0.15}
drift:
  - K*E[sin(X1 - x1)] + 0.4*sin(x2)
  - K*E[sin(X2 - x2)] - 0.4*cos(x1 + t)
covariance:
  - ["1 + 0.15*sin(x1) + 0.1*E[cos(X2 - x2)]", "correlation*cos(x2 + t)*E[cos(X1)]"]
  - ["correlation*cos(x2 + t)*E[cos(X1)]", "0.9 + 0.15*cos(x1 - x2)"]
