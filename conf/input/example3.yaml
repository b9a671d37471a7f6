defaults:
  - ou

tau: 50.0
