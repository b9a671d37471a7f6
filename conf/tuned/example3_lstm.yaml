hidden_size: 64
rank: 1
