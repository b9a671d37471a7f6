"""Choosing among candidates on held-out data: `select`, and the tables of moves that propose the candidates."""
