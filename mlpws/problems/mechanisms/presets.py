"""The networks that need no file. In both, the input S is made at a steady rate and decays, and the output is X."""

from mlpws.models.reactions.description import Description, Reaction


def _chain(name: str, **species: tuple[float, float]) -> Description:
    """Describe a chain of species, each of which starts at its mean.

    Each is given by two rates: that at which the one before makes it, and that at which it decays.
    """
    reactions = []
    values: dict[str, float] = {}
    maker = None
    for made, (make, decay) in species.items():
        values |= {f"make_{made}": make, f"decay_{made}": decay}
        values[made] = round(make / decay * (values[maker] if maker else 1))
        reactions += [
            Reaction(f"{made}_is_made", {made: 1}, ("*", f"make_{made}", maker or 1)),
            Reaction(f"{made}_decays", {made: -1}, ("*", f"decay_{made}", made)),
        ]
        maker = made
    return Description(f"The preset {name}", reactions, values, dict.fromkeys(species, 1.0))


PRESETS = {
    "gene": _chain("gene", S=(50, 1), X=(10, 10)),
    "cascade": _chain("cascade", S=(2, 1), Y=(4, 2), X=(4, 1)),
}
