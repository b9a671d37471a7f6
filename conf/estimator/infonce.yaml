defaults:
  - common/critic

name: infonce
