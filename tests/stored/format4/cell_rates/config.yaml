seed: 0
rate_start: 5
estimator:
  name: pws
model:
  output: poisson
  rank: 0
  components: 3
  name: cnn
  hidden_size: 32
  num_layers: 4
  kernel_size: 8
  bfloat16: true
  backend: numba
trainer:
  max_epochs: 16
  patience: 10
  learning_rate: 0.01
  schedule: one_cycle
  weight_decay: 0.05
  batch_size: 16
  gradient_clip: 1.0
  threads: 2
  accelerator: auto
smc:
  resampling: null
  ess_threshold: null
  segment_length: null
  draws: null
  proposal: null
  widening: null
  particles: 8
  max_particles: 16384
  budget: 600.0
  gap_fraction: 0.5
  plain_trials: null
  name: auto
dataset:
  warmup: 50
  cross_fit: false
  overlap: 0.0
  dt: 0.01
  frame_clock: true
  neurons:
  - 5
  - 208
  name: retina_sim
  repeats: 4
input:
  features: 1
  hold: 1.0
  mean: 0.0
  marginal: normal
  name: oscillator
  frequency: 1.49924
  damping: 1.061571
  std: 1.0
  form: exact
task:
  name: cells
  hidden_size: 20
  max_epochs: 10
  validation: false
  sizes:
  - 1
  - 2
  subsets: 4
optimizer: null
scheduler: null
callbacks: []
quantity: mutual_information
n_train: 100
n_val: 30
n_test: 60
length: 20
