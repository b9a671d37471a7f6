# S_t = offset + sum_j coefficients[j] S_(t-1-j) + sum_j gains[j] X_(t-1-j) + noise_std xi_t
# Both signals count as zero before a trial begins.
name: controller
gains: ???
coefficients: []
offset: 0.0
noise_std: 1.0
