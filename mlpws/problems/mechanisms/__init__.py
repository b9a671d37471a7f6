"""Models with hidden variables: reaction networks and Langevin equations, whose exact estimate has both bounds."""
