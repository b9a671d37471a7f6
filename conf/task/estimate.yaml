# The information and its rate, with their errors. This is the default.
name: estimate
