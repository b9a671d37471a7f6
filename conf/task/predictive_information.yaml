name: predictive_information
leads: null
