"""Networks from SBML and Antimony."""

import gzip
import math
import re
import sys

import numpy as np
import pytest

import mlpws
from mlpws.io.readers.reactions import read_network
from mlpws.models.reactions.conversion import network_from
from tests.networks import saved

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
SPECIES = '<species id="{}" compartment="cell" {} hasOnlySubstanceUnits="{}" boundaryCondition="{}" constant="false"/>'
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
<model id="m" name="Zellkörper" substanceUnits="item">
<listOfCompartments><compartment id="cell" size="4" constant="true"/></listOfCompartments>
<listOfSpecies>
{SPECIES.format("A", 'initialConcentration="3"', "false", "false")}
{SPECIES.format("B", 'initialAmount="5"', "true", "false")}
{SPECIES.format("food", 'initialAmount="2"', "false", "true")}
</listOfSpecies>
<listOfParameters>
<parameter id="k" value="100" constant="true"/><parameter id="total" constant="false"/>
</listOfParameters>
<listOfRules>
<assignmentRule variable="total">{MATH.format("<apply><plus/><ci>A</ci><ci>B</ci></apply>")}</assignmentRule>
</listOfRules>
<listOfReactions><reaction id="join" reversible="false" fast="false">
<listOfReactants>
<speciesReference species="A" stoichiometry="2" constant="true"/>
<speciesReference species="food" stoichiometry="1" constant="true"/>
</listOfReactants>
<listOfProducts><speciesReference species="B" stoichiometry="1" constant="true"/></listOfProducts>
<kineticLaw>{MATH.format("<apply><times/><ci>k</ci><ci>total</ci><ci>food</ci></apply>")}
<listOfLocalParameters><localParameter id="k" value="7"/></listOfLocalParameters></kineticLaw>
</reaction></listOfReactions>
</model>
</sbml>
"""
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level="3"'
DECAY = "S => ; S\nS = 1\n"


def network(text, **parameters):
    return network_from(read_network(saved(text)), parameters)


def first_rates(found):
    return found.propensities_at(found.initial[None])[0].tolist()


@pytest.mark.parametrize(
    "content",
    [
        SBML,
        "\ufeff\n" + SBML.replace("\n", "\r\n"),
        SBML.replace("UTF-8", "UTF-16").encode("utf-16"),
        SBML.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        SBML.partition("\n")[2],
    ],
    ids=["plain", "windows", "utf-16", "latin-1", "undeclared"],
)
def test_compartments_boundaries_rules_and_local_parameters(content):
    found = network(content)
    assert (found.species, found.initial.tolist(), found.changes.tolist()) == (("A", "B"), [12, 5], [[-2, 1]])
    assert first_rates(found) == [7 * (12 / 4 + 5) * 2 / 4]


def test_parameters_replace_values_and_all_that_follows_from_them():
    found = network(SBML, **{"join.k": 1, "cell": 2, "B": 0})
    assert (found.initial.tolist(), first_rates(found)) == ([6, 0], [3])
    assert network(SBML, A=8).initial.tolist() == [8, 5]  # an amount, though A stands for a concentration
    assert network("S => ; k * S\nS = 2 * n; k = 1 / n; n = 1", n=4).initial.tolist() == [8]
    for name, message in [
        ("k", "Nothing in .* depends on k"),
        ("total", "by a rule"),
        ("q", "no parameter q.* join.k"),
    ]:
        with pytest.raises(mlpws.MlpwsError, match=message):
            network(SBML, **{name: 1})


def level_two(amount="3", size=1, annotation="", **units):
    """A model in which A is made at 120 units of amount in a unit of time."""
    definitions = "".join(
        f'<unitDefinition id="{name}"><listOfUnits><unit {unit}/></listOfUnits></unitDefinition>'
        for name, unit in units.items()
    )
    return (
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        + (definitions and f"<listOfUnitDefinitions>{definitions}</listOfUnitDefinitions>")
        + f'<listOfCompartments><compartment id="c" size="{size}"/></listOfCompartments><listOfSpecies>'
        f'<species id="A" compartment="c" initialConcentration="{amount}"/></listOfSpecies><listOfReactions>'
        f'<reaction id="r">{annotation}<listOfProducts><speciesReference species="A"/></listOfProducts><kineticLaw>'
        + MATH.format("<apply><times/><ci>k</ci><ci>c</ci></apply>")
        + '<listOfParameters><parameter id="k" value="120"/></listOfParameters></kineticLaw></reaction>'
        "</listOfReactions></model></sbml>"
    )


ITEMS = 'kind="item"'
MINUTES = 'kind="second" multiplier="60"'


@pytest.mark.parametrize(
    ("content", "molecules"),
    [
        (level_two(substance=ITEMS, time=MINUTES), 1),
        (level_two(substance='kind="item" scale="3"', time=MINUTES), 1000),
        (level_two(substance='kind="mole" scale="-6"', size=1e-15, time=MINUTES), 602.214076),
    ],
    ids=["items", "thousands", "micromolar in a femtolitre"],
)
def test_the_units_of_a_file_give_its_molecules_and_its_seconds(content, molecules):
    found = network(content)
    assert found.initial.tolist() == [round(3 * molecules)]
    assert first_rates(found) == [pytest.approx(2 * molecules)]


@pytest.mark.parametrize(
    "content",
    [
        level_two(),
        level_two(amount="0"),
        level_two(substance='kind="mole" scale="-9"'),
        level_two(substance='kind="mole" scale="-9"', size=1e-18),
        level_two(substance='kind="gram"'),
        level_two(substance='kind="dimensionless"'),
        level_two(substance=ITEMS, amount="0.8"),
        "S => ; S\nS = 1e-6",
    ],
    ids=["moles", "empty", "litre", "speck", "grams", "dimensionless", "fractions", "undeclared"],
)
def test_a_number_of_molecules_that_is_left_open_is_refused_with_a_value_that_serves(content):
    with pytest.raises(mlpws.MlpwsError, match="molecules_per_unit=") as refusal:
        network(content)
    suggested = float(re.search(r"molecules_per_unit=(\S+)", str(refusal.value))[1])
    found = network_from(read_network(saved(content)), {}, molecules_per_unit=suggested)
    assert 100 <= (found.initial.max() or first_rates(found)[0]) <= 400


def test_concentrations_with_no_unit_or_no_volume_in_any_rate_get_a_warning():
    def warnings(text):
        return [each for each in network(text).findings if not each.is_note]

    in_cell = "compartment c = 4; species S in c; S = 2\n"
    assert not warnings(DECAY)
    assert len(warnings(in_cell + "S => ; c * S")) == 1
    assert len(warnings(in_cell + "S => ; S")) == 2


def test_faults_in_a_layout_or_in_notes_are_no_reason_to_refuse():
    libsbml = pytest.importorskip("libsbml")
    space = "http://www.sbml.org/sbml/level3/version1/layout/version1"
    in_package = SBML.replace(
        'level="3"', f'xmlns:layout="{space}" layout:required="false" level="3"'
    ).replace(
        "</model>", '<layout:listOfLayouts><layout:layout layout:id="1 a"/></layout:listOfLayouts></model>'
    )
    layout = '<listOfLayouts xmlns="http://projects.eml.org/bcb/sbml/level2"><layout id="1 a"><annotation/></layout>'
    plain = level_two(substance=ITEMS)
    in_annotation = plain.replace("<model>", f"<model><annotation>{layout}</listOfLayouts></annotation>")
    in_notes = plain.replace("<model>", "<model><notes/><notes>No XHTML</notes>")
    for content, clean in [(in_package, SBML), (in_annotation, plain), (in_notes, plain)]:
        assert libsbml.readSBMLFromString(content).getNumErrors()
        assert network(content).digest() == network(clean).digest()


def test_what_cannot_be_simulated_is_harmless_where_the_response_does_not_depend_on_it():
    text = DECAY + "minutes := time / 60\nk' = 1; k = 0\n=> 0.5 Z; k * S\nat (S < 1): Z = 5\nZ = 0.1"
    description = read_network(saved(text))
    assert network_from(description, {}, response=["S"]).species == ("S",)
    with pytest.raises(mlpws.MlpwsError, match="rate rule for k"):
        network_from(description, {}, response=["Z"])


def test_a_formula_whose_parts_recur_is_as_small_as_its_text():
    """Written out as trees, these would have more parts than could ever be visited."""
    rules = "".join(
        f'<assignmentRule variable="r{k}">{MATH.format(f"<apply><plus/><ci>r{k + 1}</ci><ci>r{k + 1}</ci></apply>")}'
        "</assignmentRule>"
        for k in range(80)
    ).replace("r80", "B")
    chain = SBML.replace("<ci>B</ci>", "<ci>r0</ci>").replace("</listOfRules>", rules + "</listOfRules>")
    assert first_rates(network(chain)) == [pytest.approx(7 * 5 * 2**80 / 2)]
    assert network(chain).digest() != network(SBML).digest()
    assert first_rates(network("S = 3\n=> S; max(" + ", ".join(f"S * {k}" for k in range(100)) + ")")) == [
        297
    ]
    assert first_rates(network("S = 3\n=> S; " + " + ".join(["S"] * 500))) == [1500]


FORMULAS = {
    "hill(S, 2.5) + hill(2, S)": lambda s: s**2.5 / (1 + s**2.5) + 2**s / (1 + 2**s),
    "S^3 - S^2 / 2 + -S": lambda s: s**3 - s**2 / 2 - s,
    "exp(-S) + ln(S) + log10(S) + log(2, S)": lambda s: (
        math.exp(-s) + math.log(s) + math.log10(s) + math.log2(s)
    ),
    "sqrt(S) + root(3, S) + factorial(S)": lambda s: s**0.5 + s ** (1 / 3) + math.factorial(s),
    "abs(2 - S) + floor(S / 2) + 10 * ceil(S / 2)": lambda s: abs(2 - s) + s // 2 + 10 * math.ceil(s / 2),
    "min(S, 3, 7 - S) + 10 * max(S, 2)": lambda s: min(s, 3, 7 - s) + 10 * max(s, 2),
    "rem(2 - S, 2) + 10 * quotient(2 - S, 2)": lambda s: math.fmod(2 - s, 2) + 10 * int((2 - s) / 2),
    "sin(S) + 2 * cos(S) + tan(S) + atan(S) + pi": lambda s: (
        math.sin(s) + 2 * math.cos(s) + math.tan(s) + math.atan(s) + math.pi
    ),
    "sinh(S) + 2 * cosh(S) + tanh(S)": lambda s: math.sinh(s) + 2 * math.cosh(s) + math.tanh(s),
    "piecewise(1, S < 2, 1 / (S - 1), S <= 3, 7)": lambda s: 1 if s < 2 else 1 / (s - 1) if s <= 3 else 7,
    "piecewise(1, S > 1 && S != 3, 2, S == 3 || S >= 9, 3)": lambda s: (
        1 if s > 1 and s != 3 else 2 if s == 3 else 3
    ),
    "piecewise(1, xor(S > 1, !(S > 3)), 2)": lambda s: 1 if (s > 1) != (s <= 3) else 2,
}


def test_formulas():
    text = "function hill(k, n) k^n / (1 + k^n) end\nS = 1; k = 9\n" + "".join(
        f"=> S; {each}\n" for each in FORMULAS
    )
    expected = [[formula(s) for formula in FORMULAS.values()] for s in range(1, 6)]
    np.testing.assert_allclose(network(text).propensities_at(np.arange(1, 6)[:, None]), expected, atol=1e-12)


def test_antimony_modules_are_flattened_and_its_plain_arrow_serves_for_one_direction():
    found = network(
        "model part(S)\n J: S -> ; 2 * S\nend\nmodel whole()\n a: part(P)\n J: -> P; 1 - P\n P = 1\nend"
    )
    assert (found.species, sorted(first_rates(found))) == (("P",), [0, 2])
    assert [each.is_note for each in found.findings] == [True]


def test_a_missing_initial_amount_is_zero_and_said_to_be():
    found = network(DECAY + "=> X; S")
    assert found.initial.tolist() == [1, 0]
    assert "no initial amount for X" in found.findings[0].cause


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DECAY + "reset: at (S < 1): S = 5", r"an event \(reset\)"),
        (DECAY + "=> S; k\nk' = 1; k = 0", "a rate rule for k"),
        (DECAY + "0 = k - S; var k", "an algebraic rule"),
        (DECAY + "constraint c: S < 9", "a constraint"),
        (DECAY + "late: => S; delay(S, 1)", "the reaction late uses a delay"),
        (DECAY + "=> S; k\nk := time", "the rule for k uses the time"),
        (DECAY + "=> S; arcsin(S)", "the function arcsin"),
        (DECAY + "=> S; normal(1, 2)", "package distrib"),
        (DECAY + "=> S; k", "uses k, but gives it no value"),
        (DECAY + "make: => S;", "the reaction make has no formula"),
        (DECAY + "make: => 0.5 S; 1", "change of S in make is 0.5"),
        ("S => ; S\nS = -1", "initial amount of S is negative"),
        ("flip: A -> B; ln(A / B)\nA = 10; B = 1", "flip .* is reversible with one net rate"),
        ("lose: S => ; S\n" + DECAY + "lose: S => ; 2 # again", "two reactions named lose"),
        (
            SBML.replace("</listOfRules>", SBML.split("listOfRules>")[1][:-2] + "</listOfRules>"),
            "rule for total twice",
        ),
        (
            level_two(annotation='<annotation><DelayType xmlns="a:b">type=fixed</DelayType></annotation>'),
            "a delay",
        ),
        (
            SBML.replace("<ci>B</ci>", "<apply><abs/>" * 50_000 + "<ci>B</ci>" + "</apply>" * 50_000),
            "200 levels",
        ),
        (SBML.replace("<ci>B</ci>", "<ci>B</ci>" * 50_000), "5,000 terms"),
        (DECAY + "=> S; " + "(" * 50_000 + "S" + ")" * 50_000, "200 levels"),
        (DECAY + "=> S; " + "S - " * 50_000 + "1", "5,000 terms"),
        (DECAY + "".join(f"r{k} := r{k + 1} * r{k + 1}\n" for k in range(60)), "too many for Antimony"),
        ("".join(f"=> Z{k}; 1\n" for k in range(2001)), "2,000 species"),
        ("S => => ;", "neither SBML nor valid Antimony: .*line 1"),
        ("S => ; 2 µ", "neither SBML nor valid Antimony"),
        ("k = 1", "holds no reactions"),
        ("", "is empty"),
        ("<html/>", "not SBML"),
        (SBML[:-20], "not valid XML"),
        (SBML.replace('fast="false"', 'fast="true"'), r"a fast reaction \(join\)"),
        (SBML.replace('id="m"', 'id="m" conversionFactor="k"'), "a conversion factor"),
        (SBML.replace('species="B"', 'species="C"'), "names C, which is no species"),
        (SBML.replace("<ci>B</ci>", "<ci>total</ci>"), "in a circle"),
        (SBML.replace("<ci>B</ci>", "<ci>__import__</ci>"), "uses __import__, but gives it no value"),
        (SBML.replace('size="4"', 'size="four"'), "not valid SBML, in line 4"),
        (SBML.replace('id="total"', 'id="k"'), "declares k twice"),
        (gzip.compress(SBML.encode(), mtime=0), "no text file"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_what_is_not_understood_is_refused_by_name(content, message):
    with pytest.raises(mlpws.MlpwsError, match=message):
        network(content)


def test_a_file_cannot_bring_in_another():
    """Each would be a valid model if the other file were read."""
    other, value = saved("model part()\n" + DECAY + "end\n"), saved("<ci>B</ci>")
    entity = SBML.replace("<sbml", f'<!DOCTYPE sbml [<!ENTITY b SYSTEM "{value.as_uri()}">]><sbml')
    external = f'<comp:externalModelDefinition comp:id="e" comp:source="{saved(SBML)}"/>'
    composed = SBML.replace('level="3"', COMP).replace(
        "</sbml>",
        f"<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions></sbml>",
    )
    for content, message in [
        (f'import "{other}"\na: part()', "has an import"),
        (f'/* first */ import /* then */ "{other}"\na: part()', "import"),
        (entity.replace("<ci>B</ci>", "&b;"), "DOCTYPE"),
        (composed, "package comp"),
    ]:
        with pytest.raises(mlpws.MlpwsError, match=message):
            network(content)
    harmless = network(DECAY + 'nuclear_import: => S; 1 # import "a"\nnuclear_import is "import"')
    assert harmless.reactions[1] == "nuclear_import"


def test_the_presets_need_no_extra_and_a_file_says_which(monkeypatch):
    for name in ("libsbml", "antimony"):
        monkeypatch.setitem(sys.modules, name, None)
    assert mlpws.simulate("network", preset="cascade", duration=1, n_test=2).x.shape == (302, 10, 1)
    for content in (SBML, DECAY):
        with pytest.raises(mlpws.MlpwsError, match=r"pip install 'mlpws\[sbml\]'"):
            network(content)
