defaults:
  - ou

tau: 5.0
