# What the response so far tells of the stimulus some steps ahead, as a lower bound on held-out data.
name: predictive_information
leads: null  # in steps, as in [-5,0,5]; null spans the memory of the response and that of the stimulus
