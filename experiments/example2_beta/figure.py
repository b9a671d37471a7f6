"""Example II against its nonlinearity."""

from functools import partial

from experiments import example2

gather = example2.gather
draw = partial(example2.draw_against, key="beta", label=r"nonlinearity $\beta$", fixed="alpha")
