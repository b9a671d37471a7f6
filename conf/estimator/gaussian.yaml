# Uses the test trials; n_test sets the sample size.
name: gaussian
