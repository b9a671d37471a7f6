# An estimate, and what its model encodes: filters, nonlinearities, the response's own past, and a spectrum.
name: explain
