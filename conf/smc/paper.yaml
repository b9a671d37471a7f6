# The paper's estimate: the plain filter alone, which is biased upward.
name: paper
particles: 8192
resampling: multinomial
ess_threshold: 0.5
segment_length: 1
draws: independent
proposal: prior
widening: 1.0
