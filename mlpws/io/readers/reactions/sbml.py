"""An SBML model as a `Description`. Whatever would change its dynamics and is not understood is refused by name."""

from collections.abc import Iterator, Mapping
from typing import Any

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.reactions.mathml import Translator, UnsupportedError
from mlpws.io.readers.reactions.screening import screened
from mlpws.io.readers.reactions.units import seconds_in_unit, unit_of_amount
from mlpws.models.reactions.description import Description, Reaction, listed
from mlpws.models.reactions.formulas import Formula, simplified

EXTRA = "sbml"  # of this package, which brings libsbml and Antimony
_IMPLICIT_COMPARTMENT = 410  # the SBO term of the one that Antimony adds to a model that has none


def read_sbml(text: str, file: str) -> Description:
    """Read the text of an SBML model as a `Description` of its network."""
    libsbml = library("libsbml", EXTRA, file, "a reaction network")
    document = libsbml.readSBMLFromString(screened(text, file))
    for error in map(document.getError, range(document.getNumErrors())):
        # A package that is not needed, such as layout, can have faults in the attributes that it adds.
        if (error.isError() or error.isFatal()) and error.getPackage() in ("", "core", "comp"):
            problem = error.getMessage().strip().splitlines()[-1].strip().rstrip(".")
            raise MlpwsError(f"{file} is not valid SBML, in line {error.getLine()}: {problem}.")
    if (model := document.getModel()) is None or not model.getNumReactions():
        raise MlpwsError(f"{file} holds no reactions.")
    if feature := next(_unsupported(model), None):
        raise MlpwsError(_refusal(file, feature))
    try:
        return _Reader(libsbml, model, file).description()
    except RecursionError:
        raise MlpwsError(f"A function in {file} calls itself, or its calls are nested too deeply.") from None


def _unsupported(model: Any) -> Iterator[str]:
    """Yield the features of a model that could change any part of it by other means than reactions."""
    if any(each.isAlgebraic() for each in model.getListOfRules()):
        yield "an algebraic rule"
    if model.getNumConstraints():
        yield "a constraint"
    if any(each.isSetConversionFactor() for each in (model, *model.getListOfSpecies())):
        yield "a conversion factor"
    yield from (f"a fast reaction ({each.getId()})" for each in model.getListOfReactions() if each.getFast())


def _refusal(file: str, feature: str) -> str:
    return f"{file} has {feature}, which is not supported: all change has to come from reactions."


class _Reader:
    """Gathers the parts of a model's `Description`, which says what each of them is."""

    def __init__(self, libsbml: Any, model: Any, file: str) -> None:
        self._model = model
        self._file = file
        self._translator = Translator(libsbml, model, file)
        self._seconds = seconds_in_unit(libsbml, model, file)
        self._unit = unit_of_amount(libsbml, model)
        self._values: dict[str, Formula | None] = {}
        self._sizes: dict[str, Formula] = {}
        self._rules: dict[str, Formula] = {}
        self._unsupported: dict[str, str] = {}

    def description(self) -> Description:
        model = self._model
        self._require_once(
            "defines the function", [each.getId() for each in model.getListOfFunctionDefinitions()]
        )
        self._require_once("has a rule for", [each.getVariable() for each in model.getListOfRules()])
        self._require_once(
            "sets the initial value of", [each.getSymbol() for each in model.getListOfInitialAssignments()]
        )
        for each in model.getListOfParameters():
            self._declare(each.getId(), each.getValue() if each.isSetValue() else None)
        for each in model.getListOfCompartments():
            self._declare(each.getId(), each.getSize() if each.isSetSize() else None)
        for each in model.getListOfSpecies():
            self._read_species(each)
        reactions = [
            self._reaction(each, number) for number, each in enumerate(model.getListOfReactions(), 1)
        ]
        self._read_assignments()
        species = list(model.getListOfSpecies())
        return Description(
            self._file,
            reactions,
            self._values,
            self._sizes,
            self._rules,
            boundary=frozenset(
                each.getId() for each in species if each.getBoundaryCondition() or each.getConstant()
            ),
            unit=self._unit,
            labels={
                each.getId(): each.getName()
                for each in (*species, *model.getListOfParameters())
                if each.getName()
            },
            unsupported=self._unsupported,
            findings=list(self._findings(reactions)),
        )

    def _require_once(self, verb: str, names: list[str]) -> None:
        seen = set()
        for name in names:
            if name in seen:
                raise MlpwsError(f"{self._file} {verb} {name} twice.")
            seen.add(name)

    def _declare(self, name: str, value: Formula | None) -> str:
        if name in self._values:
            raise MlpwsError(f"{self._file} declares {name} twice.")
        self._values[name] = value
        return name

    def _read_species(self, species: Any) -> None:
        place = self._model.getCompartment(species.getCompartment())
        has_no_volume = place is not None and (
            place.getSpatialDimensionsAsDouble() == 0
            or (place.getSBOTerm() == _IMPLICIT_COMPARTMENT and place.getSize() == 1 and place.getConstant())
        )
        is_counted = species.getHasOnlySubstanceUnits() or has_no_volume
        self._sizes[species.getId()] = size = 1.0 if is_counted else species.getCompartment()
        value: Formula | None = None
        if species.isSetInitialAmount():
            value = "/", species.getInitialAmount(), size
        elif species.isSetInitialConcentration():
            value = species.getInitialConcentration()
            if species.getHasOnlySubstanceUnits():
                value = "*", value, species.getCompartment()
        self._declare(species.getId(), value)

    def _reaction(self, reaction: Any, number: int) -> Reaction:
        name = self._declare(reaction.getId() or f"reaction_{number}", None)
        kinetics = reaction.getKineticLaw()
        local = {
            each.getId(): self._declare(
                f"{name}.{each.getId()}", each.getValue() if each.isSetValue() else None
            )
            for each in (() if kinetics is None else kinetics.getListOfParameters())
        }
        left, right = (
            self._side(each, name) for each in (reaction.getListOfReactants(), reaction.getListOfProducts())
        )
        # In a formula, the name of a reaction stands for its rate.
        self._define(
            self._rules, name, None if kinetics is None else kinetics.getMath(), f"the reaction {name}", local
        )
        return Reaction(
            name,
            {each: simplified("-", right.get(each, 0.0), left.get(each, 0.0)) for each in left | right},
            ("/", name, self._seconds),
            reaction.getReversible(),
            {each: ("min", left[each], right[each]) for each in left if each in right},
        )

    def _side(self, references: Any, reaction: str) -> dict[str, Formula]:
        """Return how many of each species stand on one side of a reaction."""
        side: dict[str, Formula] = {}
        place = f"The reaction {reaction} in {self._file}"
        for each in references:
            species = each.getSpecies()
            if species not in self._sizes:
                raise MlpwsError(f"{place} names {species}, which is no species there.")
            count: Formula = float(each.getStoichiometry())
            if each.isSetStoichiometryMath():
                math = each.getStoichiometryMath().getMath()
                count = self._translator.formula(math, f"a stoichiometry of {reaction}", {})
            elif each.isSetId() and self._model.getLevel() > 2:
                count = self._declare(each.getId(), count)
            side[species] = simplified("+", side.get(species, 0.0), count)
        return side

    def _read_assignments(self) -> None:
        """Read the initial assignments and the rules, and note what events and rate rules change."""
        for each in self._model.getListOfInitialAssignments():
            name = each.getSymbol()
            self._values[name] = None
            self._define(self._values, name, each.getMath(), f"the initial value of {name}", {})
        for each in self._model.getListOfRules():
            name = each.getVariable()
            if each.isRate():
                self._unsupported[name] = _refusal(self._file, f"a rate rule for {name}")
            else:
                self._values[name] = None
                self._define(self._rules, name, each.getMath(), f"the rule for {name}", {})
        for event in self._model.getListOfEvents():
            called = f"an event ({event.getId()})" if event.getId() else "an event"
            for name in (each.getVariable() for each in event.getListOfEventAssignments()):
                self._unsupported[name] = _refusal(self._file, f"{called} that sets {name}")

    def _define(
        self, table: dict[str, Any], name: str, math: Any, place: str, local: Mapping[str, Formula]
    ) -> None:
        """Enter a name's formula in a table, or else note why it cannot be used."""
        try:
            table[name] = self._translator.formula(math, place, local)
        except UnsupportedError as error:
            self._unsupported[name] = str(error)

    def _findings(self, reactions: list[Reaction]) -> Iterator[Finding]:
        file, seconds = self._file, self._seconds
        if seconds != 1:
            cause = f"{file} counts time in units of {seconds:g} s, but the duration, dt and the result are in seconds"
            yield Finding("network_assumption", cause, numbers={"seconds": seconds}, is_note=True)
        if idle := [each.name for each in reactions if all(change == 0 for change in each.changes.values())]:
            cause = f"In {file}, the reaction {listed(idle)} changes nothing"
            yield Finding("network_assumption", cause, "check that no product is missing")
