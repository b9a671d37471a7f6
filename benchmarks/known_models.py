"""Reaction networks and Langevin equations, as the keys of `mlpws.simulate`. A `text` is an Antimony file."""

from typing import Any

_OU = {"drift": "-s", "noise": "sqrt(2)"}
_READING = {"drift": "2 * s - x", "noise": 1}


def _births(rate: str, law: dict[str, Any]) -> dict[str, Any]:
    return {
        "text": f"L = 1; X = 10\n=> X; {rate}\nX => ; X\n",
        "stimulus": "L",
        "input_model": law,
        "dt": 0.01,
    }


def _step(enzyme: str, substrate: str, product: str, has_complex: bool) -> str:
    """Write out how an enzyme turns a substrate into a product: at once, or through a complex of the two."""
    if not has_complex:
        return f"{substrate} => {product}; 0.01 * {enzyme} * {substrate}\n"
    both = f"{enzyme}_{substrate}"
    binding = f"{enzyme} + {substrate} => {both}; 0.02 * {enzyme} * {substrate}\n{both} = 0\n"
    return f"{binding}{both} => {enzyme} + {substrate}; {both}\n{both} => {enzyme} + {product}; 3 * {both}\n"


def _cascade(
    activation: str, decay: float, phosphatases: int, dwell: float, has_complexes: bool
) -> dict[str, Any]:
    """Three tiers of 300 molecules under a ligand L that is on or off. The lower two are phosphorylated twice."""
    text = f"Raf => Rafp; ({activation}) * Raf\nRafp => Raf; {decay} * Rafp\nRaf = 300; Rafp = 0; L = 1\n"
    for name, kinase, phosphatase in (("Mek", "Rafp", "P1"), ("Erk", "Mekpp", "P2")):
        once, twice = f"{name}p", f"{name}pp"
        steps = (
            (kinase, name, once),
            (kinase, once, twice),
            (phosphatase, twice, once),
            (phosphatase, once, name),
        )
        text += "".join(_step(*each, has_complexes) for each in steps)
        text += f"{name} = 300; {once} = 0; {twice} = 0; {phosphatase} = {phosphatases}\n"
    law = {"name": "telegraph", "levels": [0, 1], "dwell": [dwell, dwell]}
    return {"text": text, "stimulus": "L", "response": "Erkpp", "input_model": law}


CASCADES = {
    "mass action": _cascade("0.1 + 0.9 * L", 1, 100, 2, has_complexes=False),
    "enzyme complexes": _cascade("0.02 + 0.5 * L", 0.7, 40, 3, has_complexes=True),
}
MODELS: dict[str, dict[str, Any]] = {
    "gene": {"preset": "gene"},
    "few": {"parameters": {"make_S": 2, "make_X": 5, "decay_X": 1, "S": 2, "X": 10}},
    "switch": {"text": "=> S; 1 - S\nS => ; S\n=> X; 2 + 18 * S\nX => ; X\nS = 0; X = 11\n"},
    "cascade": {"preset": "cascade"},
    "telegraph ligand": _births("L", {"name": "telegraph", "levels": [1, 9], "dwell": [1, 1]}),
    "wandering ligand": _births("1 + 30 / (1 + exp(-2 * L))", {"name": "ou", "tau": 1}),
    "linear": {"equations": {"s": _OU, "x": _READING}},
    "hidden stage": {
        "equations": {
            "s": _OU,
            "y": {"drift": "4 * s - 2 * y", "noise": 1.5},
            "x": {"drift": "3 * y - x", "noise": 1},
        }
    },
    "feedback": {
        "equations": {"s": _OU | {"drift": "-s - x"}, "x": _READING},
        "quantity": "transfer_entropy",
    },
    "double well": {
        "equations": {
            "s": {"drift": "s - s^3", "noise": 0.7},
            "x": {"drift": "2 * tanh(2 * s) - x", "noise": 1},
        }
    },
    **CASCADES,
}
# In nats a second with their errors: closed forms for the linear equations, and otherwise from an exact filter on a
# truncated state space or a grid.
RATES = {
    "gene": (1.801, 0.018),
    "few": (1.412, 0.007),
    "switch": (1.889, 0.009),
    "cascade": (0.456, 0.006),
    "telegraph ligand": (1.150, 0.023),
    "wandering ligand": (1.418, 0.028),
    "linear": (1.0, 0.0),
    "hidden stage": (0.930, 0.0),
    "feedback": (1.0, 0.0),
    "double well": (0.345, 0.007),
}
