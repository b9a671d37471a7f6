defaults:
  - ar

coefficients: [0.5, -0.3, 0.2]
zero_history: true
