"""What the response encodes: its filters, their nonlinearities, its own past and its spectrum."""
