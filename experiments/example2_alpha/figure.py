"""Example II against its gain."""

from functools import partial

from experiments import example2

gather = example2.gather
draw = partial(example2.draw_against, key="alpha", label=r"gain $\alpha$", fixed="beta")
