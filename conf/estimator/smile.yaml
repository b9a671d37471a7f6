defaults:
  - common/critic

name: smile
clip: 5.0
