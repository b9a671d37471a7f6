# The paper's correction: plain estimates at several M, extrapolated to 1/M = 0.
defaults:
  - paper

name: extrapolate
particles: [128, 256, 512, 1024]
