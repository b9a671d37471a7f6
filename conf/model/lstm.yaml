name: lstm
output: auto  # auto: chosen from the responses; docs/choices.md lists the others
rank: 0  # of the Gaussian's correlations between features
components: 3  # of the mixture
hidden_size: 32
num_layers: 2
dropout: 0.0  # the share of units that training leaves out between layers
linear_term: fitted  # beside the layers, started by least squares; zero: started at zero; none
backend: numba  # of the filter's step on a CPU: numba or torch
bfloat16: false  # for the hidden state of the Numba step, where the processor has it
