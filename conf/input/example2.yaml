defaults:
  - ou_sum

tau: [0.5, 2.5]
sigma: [0.44, 0.20]
dt: 0.1
