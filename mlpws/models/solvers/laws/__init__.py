"""The solvers of laws, among them the parts of a replay: `expectation`, `hidden_chain`, `clusters` and `ages`."""
