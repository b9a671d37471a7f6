# Local files only.
name: csv
