seed: 0
rate_start: null
estimator:
  name: pws
model:
  output: auto
  rank: 0
  components: 3
  name: lstm
  hidden_size: 32
  num_layers: 2
  bfloat16: false
  backend: numba
trainer:
  max_epochs: 100
  patience: 20
  learning_rate: 0.01
  schedule: one_cycle
  weight_decay: 0.05
  batch_size: 64
  gradient_clip: 1.0
  threads: 1
  accelerator: auto
smc:
  resampling: null
  ess_threshold: null
  segment_length: null
  draws: null
  proposal: null
  widening: null
  particles: null
  max_particles: 16384
  budget: 12.0
  gap_fraction: 0.5
  plain_trials: null
  name: auto
dataset:
  name: linear
  rho: 0.5
  noise_std: 1.0
input:
  features: 1
  hold: 1.0
  mean: 0.0
  marginal: normal
  name: ou
  tau: 5.0
  std: 1.0
task:
  name: decode
  level: 0.9
optimizer: null
scheduler: null
callbacks: []
quantity: mutual_information
n_train: 60
n_val: 20
n_test: 20
length: 5
alpha: 1.0
