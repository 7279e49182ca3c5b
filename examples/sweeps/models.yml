# The rate of Theorem 2.6 on three equations, with the same numbers of steps.
#   companion sweep examples/sweeps/models.yml --out _build/models
notebook: 02_main_result
parameters:
  profile: quick
  steps: [8, 16, 32, 64]
grid:
  model: [kuramoto, spread, multiplicative]
timeout: 600  # seconds for one attempt
retries: 2
