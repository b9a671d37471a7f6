seed: 0
rate_start: null
estimator:
  name: mlpws
model:
  name: auto
  output: auto
  rank: null
  hidden_size: 32
  num_layers: 2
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
  warmup: null
  cross_fit: null
  name: arrays
  dt: null
  transform: null
  layout:
  - trial
  - time
input:
  name: fitted
  order: null
  hold: null
task:
  name: decode
  level: 0.9
optimizer: null
scheduler: null
callbacks: []
quantity: mutual_information
n_train: null
n_val: null
n_test: null
length: null
shift: null
