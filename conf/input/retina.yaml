# The moving bar: w = 9.42 rad/s, and a relaxation time of 50 ms.
defaults:
  - oscillator

frequency: 1.499240
damping: 1.061571
