# The pinned filter: a strict bound at any number of particles.
name: auto
particles: null  # null: chosen on validation trials
max_particles: 16384
budget: 12.0  # for the filter, in nominal seconds of one core; null: particles are added whatever they cost
gap_fraction: 0.5  # the plain-to-pinned gap to stay under, in standard errors
plain_trials: null  # test trials on which the plain filter measures that gap; null: a quarter, 8 to 256
tempering: true  # false: never raise an overconfident model to a power below 1

# With all six null, validation trials choose them. Set one, and the others take the first value named.
resampling: null  # systematic, sorted or multinomial
ess_threshold: null  # 0.5; resample below this share of the particles
segment_length: null  # 1; steps between chances to resample
draws: null  # independent or lattice
proposal: null  # prior; regression, from the present response; twisted or learned_twist, which look ahead
widening: null  # 1; scales the proposal's spread
