name: cnn
output: auto  # auto: chosen from the responses; docs/choices.md lists the others
rank: 0  # of the Gaussian's correlations between features
components: 3  # of the mixture
hidden_size: 32
channels: null  # another name for hidden_size, which wins if it is set
num_layers: 4
kernel_size: 8
dropout: 0.0  # the share of units that training leaves out between layers
linear_term: fitted  # beside the layers, started by least squares; zero: started at zero; none
backend: numba  # of the filter's step on a CPU: numba or torch
bfloat16: false  # for the hidden layers of the Numba step, where the processor has it
