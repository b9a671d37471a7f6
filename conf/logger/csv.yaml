# Local files only.
name: csv
_target_: null  # a Lightning logger to use as well
