# Does the order of convergence depend on the strength of the interaction?
#   companion sweep examples/sweeps/coupling.yml --out _build/coupling
notebook: 02_main_result
parameters: {model: kuramoto, profile: quick}
grid:
  model_parameters.K: [0.5, 1, 2]
