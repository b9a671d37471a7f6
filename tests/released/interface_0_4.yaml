# What a program that follows the manual of release 0.4 may use. It records that release, so change it only together
# with an upgrade step in the changelog.

# The parameters of each function and method.
calls:
  capacity: s, x=None, dt=None, *, search=None, axes=None, grid_size=None, evaluations=None, trials=None,
    trial_length=None, search_particles=None, final_trials=None, stimulus_length=None, **options
  cell_rates: s, x=None, dt=None, *, hidden_size=None, max_epochs=None, validation=None, sizes=None, subsets=None,
    repeats=None, **options
  check_channel: channel, s=None, x=None
  compare: a, b, dt=None, *, names=None, **options
  decode: s, x=None, dt=None, *, level=None, **options
  estimate: s, x=None, dt=None, input_model=None, seed=None, *, quantity=None, given=None, estimator=None,
    model=None, channel=None, smc=None, particles=None, trainer=None, callbacks=None, optimizer=None,
    scheduler=None, logger=None, transform=None, layout=None, group=None, length=None, warmup=None, shift=None,
    rate_start=None, cross_fit=None, n_train=None, n_val=None, n_test=None, progress=None
  fit: s, x=None, dt=None, **options
  generate: s, x=None, dt=None, *, trials=None, trial_length=None, **options
  learning_curve: s, x=None, dt=None, *, shares=None, **options
  load_channel: path, network=None
  load_result: directory
  pairwise: signals, dt=None, *, conditional=False, instantaneous=False, **options
  read: path, **keys
  simulate: name, *, seed=None, input_model=None, **keys
  transfer_entropy: source, target=None, dt=None, *, instantaneous=False, **options
  validate: s, x=None, dt=None, *, repeats=None, train_sizes=None, **options
  datasets.grasshopper: dt=0.001
  EstimateAfterTraining: s, x=None, dt=None, **options
  Finding: code, cause, remedy="", numbers=..., is_note=False
  Estimate.save: self, directory
  TrainedChannel.save: self, path
  TrainedChannel.log_likelihood: self, s, x
  TrainedChannel.sample: self, s, rng
  TrainedChannel.start: self, trials

# The public classes that each class extends, and the attributes that it adds to theirs.
classes:
  CapacityResult:
    extends: Estimate
    attributes: [best, exact, exact_experiment, experiment, spectra, stimulus]
  CellRates:
    extends: Estimate
    attributes: [by_size, cells, plot_sizes, redundancy, redundancy_stderr, sizes, sum_bits, sum_bits_stderr,
      validation]
  Channel:
    attributes: [log_likelihood, sample, start]
  Comparison:
    attributes: [a, b, difference_bits, difference_bits_stderr, findings, is_paired, is_rate, methods, names,
      p_value, plot, save, to_frame, unit, warnings]
  Data:
    attributes: [dt, exact_channel, name, s, warnings, x]
  Decoding:
    attributes: [coverage, explained, findings, level, lower, mean, plot, save, squared_error, squared_error_stderr,
      step, stimulus, time, time_unit, to_frame, trial, upper, warnings]
  DoseCapacity:
    extends: DoseEstimate
    attributes: [experiment, probabilities]
  DoseDecoding:
    attributes: [accuracy, accuracy_stderr, confusion, decoded, doses, findings, n_cells, plot, save, to_frame,
      warnings]
  DoseEstimate:
    extends: Estimate
    attributes: [told_apart]
  Estimate:
    extends: Result
    attributes: [channels, save, val_loss]
  EstimateAfterTraining:
    attributes: [on_fit_end, result]
  Finding:
    attributes: [cause, code, is_note, numbers, remedy]
  FitResult:
    attributes: [channels, epochs, findings, model, plot, save, to_frame, val_loss, warnings]
  InputProcess:
    attributes: [dimension, start]
  LearningCurve:
    attributes: [estimate, estimates, gain_bits, gain_bits_stderr, is_rate, plot, save, size_unit, to_frame, unit,
      verdict, warnings, would_help]
  MlpwsError:
    attributes: []
  Pairs:
    attributes: [estimates, plot, save, to_frame]
  Result:
    attributes: [bits_per_spike, bits_per_spike_stderr, bound, covariates, curve, dataset, doses, estimator,
      findings, folds, format, gap_stderr, generative, input_entropy_bits, input_excess_bits, input_law,
      is_capacity, length, linear_rate_bits, local_values, methods, mi, mi_plain, mi_stderr, mi_upper,
      mi_upper_stderr, model, n_groups, n_trials, p_value, particles, plot, plot_local, power, quantity, races,
      rate_bits, rate_bits_stderr, rate_bits_upper, rate_bits_upper_stderr, rate_start, scheme, seconds, seed,
      shift, simulated, time_unit, to_frame, trust, version, warmup, warnings]
  TrainedChannel:
    attributes: [channel, description, dt, log_likelihood, sample, save, sizes, start]
  ValidationResult:
    attributes: [findings, mean_bits_per_spike, mean_r_ratio, n_repeats, plot, psths, rasters, reliable_cells,
      runaway_repeats, save, to_frame, training_size, warnings]

# The keys that every command has.
keys: [quantity, seed, rate_start, checkpoint_seconds, trainer.max_epochs, trainer.patience, trainer.learning_rate,
  trainer.schedule, trainer.weight_decay, trainer.batch_size, trainer.gradient_clip, trainer.threads,
  trainer.accelerator, optimizer._target_, scheduler._target_, callbacks]

# The keys that each choice adds. A dataset's include some outside its group.
choices:
  input:
    ar: [input.coefficients, input.noise_std, input.mean, input.zero_history, input.marginal, input.features,
      input.hold]
    arma: [input.coefficients, input.noise_weights, input.mean, input.marginal, input.features, input.hold]
    butterworth: [input.cutoff, input.order, input.zero_phase, input.std, input.mean, input.marginal,
      input.features, input.hold]
    controller: [input.gains, input.coefficients, input.offset, input.noise_std]
    doses: [input.doses, input.probabilities, input.start, input.stop, input.baseline, input.features, input.hold]
    example1: [input.coefficients, input.noise_std, input.mean, input.zero_history, input.marginal, input.features,
      input.hold]
    example2: [input.tau, input.sigma, input.dt, input.unit_variance, input.mean, input.marginal, input.features,
      input.hold]
    example3: [input.tau, input.std, input.mean, input.marginal, input.features, input.hold]
    filtered: [input.numerator, input.denominator, input.noise_std, input.mean, input.marginal, input.features,
      input.hold]
    fitted: [input.order, input.hold]
    levels: [input.levels, input.probabilities, input.features, input.hold]
    linear: [input.tau, input.std, input.mean, input.marginal, input.features, input.hold]
    loop: []
    markov: [input.levels, input.transition, input.features, input.hold]
    network: []
    oscillator: [input.frequency, input.damping, input.form, input.std, input.mean, input.marginal, input.features,
      input.hold]
    ou: [input.tau, input.std, input.mean, input.marginal, input.features, input.hold]
    ou_sum: [input.tau, input.sigma, input.dt, input.unit_variance, input.mean, input.marginal, input.features,
      input.hold]
    pulses: [input.levels, input.shortest, input.longest, input.dwell, input.features, input.hold]
    retina: [input.frequency, input.damping, input.form, input.std, input.mean, input.marginal, input.features,
      input.hold]
    shuffled: [input.levels, input.aligned, input.features, input.hold]
    spectrum: [input.frequencies, input.power, input.std, input.mean, input.marginal, input.features, input.hold]
    telegraph: [input.levels, input.dwell, input.features, input.hold]
    white: [input.std, input.mean, input.marginal, input.features, input.hold]
  model:
    auto: [model.output, model.rank, model.hidden_size, model.num_layers]
    cnn: [model.output, model.rank, model.components, model.hidden_size, model.channels, model.num_layers,
      model.kernel_size, model.backend, model.bfloat16]
    cnn_collective: [model.output, model.rank, model.components, model.hidden_size, model.channels,
      model.num_layers, model.kernel_size, model.backend, model.bfloat16]
    cnn_single: [model.output, model.rank, model.components, model.hidden_size, model.channels, model.num_layers,
      model.kernel_size, model.backend, model.bfloat16]
    custom: [model.output, model.rank, model.components, model.network._target_]
    glm: [model.output, model.rank, model.components, model.stimulus_lags, model.history_lags, model.traces]
    lstm: [model.output, model.rank, model.components, model.hidden_size, model.num_layers, model.backend,
      model.bfloat16]
    mlp: [model.output, model.rank, model.components, model.stimulus_lags, model.history_lags, model.traces,
      model.hidden_size]
    saved: [model.path, model.network._target_]
  dataset:
    bimodal: [n_train, n_val, n_test, length, alpha, dataset.rho, dataset.noise_std, dataset.jump,
      dataset.jump_probability]
    custom: [n_train, n_val, n_test, length, dataset.dt, dataset.simulator._target_]
    example1: [n_train, n_val, n_test, length, gamma, dataset.rho, dataset.noise_std]
    example2: [n_train, n_val, n_test, length, alpha, beta, dataset.rho, dataset.noise_std]
    example3: [n_train, n_val, n_test, length, alpha, dataset.loading, dataset.noise_std, dataset.factor_tau,
      dataset.outputs]
    file: [n_train, n_val, n_test, length, shift, dataset.path, dataset.stimulus_path, dataset.trials,
      dataset.epochs, dataset.quality, dataset.sample_rate, dataset.given, dataset.warmup, dataset.cross_fit,
      dataset.transform, dataset.trial, dataset.time, dataset.time_unit, dataset.layout, dataset.sheet,
      dataset.encoding, dataset.decimal, dataset.stimulus, dataset.response, dataset.dt, dataset.cells,
      dataset.where, dataset.group]
    linear: [n_train, n_val, n_test, length, alpha, dataset.rho, dataset.noise_std]
    loop: [n_train, n_val, n_test, length, feedback, gamma]
    network: [n_train, n_val, n_test, dataset.path, dataset.preset, dataset.stimulus, dataset.response,
      dataset.parameters, dataset.duration, dataset.dt, dataset.burn_in]
    retina: [n_train, n_val, n_test, length, dataset.neurons, dataset.warmup, dataset.overlap, dataset.frame_clock,
      dataset.cross_fit, dataset.path, dataset.dt]
    retina_sim: [n_train, n_val, n_test, length, dataset.neurons, dataset.warmup, dataset.overlap,
      dataset.frame_clock, dataset.cross_fit, dataset.repeats]
    spikes: [n_train, n_val, n_test, length, shift, dataset.path, dataset.stimulus_path, dataset.trials,
      dataset.epochs, dataset.quality, dataset.sample_rate, dataset.given, dataset.warmup, dataset.cross_fit,
      dataset.transform, dataset.trial, dataset.time, dataset.time_unit, dataset.layout, dataset.sheet,
      dataset.encoding, dataset.decimal, dataset.dt, dataset.response, dataset.cell, dataset.cells,
      dataset.stimulus, dataset.stimulus_sheet, dataset.stimulus_dt, dataset.stimulus_time_unit]
  estimator:
    doe: []
    gaussian: []
    infonce: [estimator.width, estimator.lengths]
    mine: [estimator.width, estimator.lengths, estimator.average_decay]
    mlpws: []
    pws: []
    smile: [estimator.width, estimator.lengths, estimator.clip]
  smc:
    auto: [smc.particles, smc.max_particles, smc.budget, smc.gap_fraction, smc.plain_trials, smc.resampling,
      smc.ess_threshold, smc.segment_length, smc.draws, smc.proposal, smc.widening]
    bootstrap: [smc.particles, smc.max_particles, smc.budget, smc.gap_fraction, smc.plain_trials, smc.resampling,
      smc.ess_threshold, smc.segment_length, smc.draws, smc.proposal, smc.widening]
    brute_force: [smc.particles, smc.max_particles, smc.budget, smc.gap_fraction, smc.plain_trials, smc.resampling,
      smc.ess_threshold, smc.segment_length, smc.draws, smc.proposal, smc.widening]
    extrapolate: [smc.particles, smc.resampling, smc.ess_threshold, smc.segment_length, smc.draws, smc.proposal,
      smc.widening]
    guided: [smc.particles, smc.max_particles, smc.budget, smc.gap_fraction, smc.plain_trials, smc.resampling,
      smc.ess_threshold, smc.segment_length, smc.draws, smc.proposal, smc.widening, smc.conditional,
      smc.hidden_size, smc.max_epochs, smc.prior_share]
    importance: [smc.particles, smc.max_particles, smc.budget, smc.gap_fraction, smc.plain_trials, smc.resampling,
      smc.ess_threshold, smc.segment_length, smc.draws, smc.proposal, smc.widening, smc.conditional,
      smc.hidden_size, smc.max_epochs, smc.prior_share]
    paper: [smc.particles, smc.resampling, smc.ess_threshold, smc.segment_length, smc.draws, smc.proposal,
      smc.widening]
  task:
    capacity: [task.search, task.axes, task.grid_size, task.evaluations, task.trials, task.particles,
      task.final_trials, task.length, task.stimulus_length]
    cells: [task.hidden_size, task.max_epochs, task.validation, task.sizes, task.subsets]
    compare: [task.other, task.names]
    decode: [task.level]
    estimate: []
    fit: []
    generate: [task.trials, task.length]
    learning_curve: [task.shares]
    validate: [task.train_sizes]
  logger:
    csv: [logger._target_]
    wandb: [logger.mode, logger.project, logger.entity, logger.group, logger._target_]
  launcher:
    joblib: []
    ray: []
    ray_local: []
    slurm: []
    submitit_local: []
  search:
    optuna: []
