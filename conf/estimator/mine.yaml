defaults:
  - common/critic

name: mine
average_decay: 0.1  # the newest batch's weight in the moving average
