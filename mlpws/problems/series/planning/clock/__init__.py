"""The clock: fixed functions of time in a signal, which are learned once and so convey no rate."""
