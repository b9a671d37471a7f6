defaults:
  - _self_
  - input: fitted
  - model: lstm
  - dataset: example2
  - estimator: mlpws
  - smc: auto
  - task: estimate
  - logger: wandb
  # For files of your own, in a --config-dir.
  - optimizer: null
  - scheduler: null
  - callbacks: null
  # What a dataset changes in one model, scheme or task, without touching the others.
  - optional tuned/model: ${dataset}_${model}
  - optional tuned/smc: ${dataset}_${smc}
  - optional tuned/task: ${dataset}_${task}
  - optional tuned/model_task: ${dataset}_${model}_${task}
  - experiment: null
  - optional tuned/experiment: ${experiment}_${smc}
  - optional tuned/experiment_model: ${experiment}_${model}
  - search: null
  - launcher: null
  - override hydra/job_logging: disabled
  - override hydra/hydra_logging: disabled

quantity: mutual_information  # or transfer_entropy, or directed_information
seed: 0
rate_start: null  # steps left out of the rate as onset; null: by the length and the memory
checkpoint_seconds: 5.0  # between saves of unfinished work

trainer:  # add any flag of Lightning's Trainer, as in +trainer.precision=bf16-mixed
  max_epochs: 100
  patience: 20  # epochs without a better validation loss before training stops
  learning_rate: 0.01
  schedule: one_cycle  # which peaks at the learning rate; or constant
  weight_decay: 0.05
  batch_size: 64
  fewest_batches: 16  # in an epoch; with few trials, the batches are made smaller to reach this
  gradient_clip: 1.0  # the largest norm of a gradient; null: no clipping
  averaging: true  # validate and keep a running average of the weights; false: the weights themselves
  threads: 1  # of training; part of the config because it changes the rounding
  accelerator: auto  # cpu, gpu, or auto: a GPU for networks of 50,000 weights or more

optimizer:
  _target_: null  # null: AdamW
scheduler:
  _target_: null  # null: trainer.schedule
callbacks: {}  # add one with +callbacks.NAME._target_=...

hydra:
  job:
    name: mlpws
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/sweep-${now:%H-%M-%S.%f}
  callbacks:
    launch:
      _target_: mlpws.cli.launch.TellLaunch
  help:
    app_name: mlpws
    header: "mlpws: a lower bound on the information that a time-varying input carries into an output.\n"
    footer: "Sweep with -m, as in `-m alpha=1,5,10`. --hydra-help lists Hydra's own flags.\n"
