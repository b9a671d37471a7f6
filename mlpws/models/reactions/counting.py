"""A description's reactions in counts of molecules, one by one, with a record of each liberty that this takes."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.models.reactions import propensities
from mlpws.models.reactions.amounts import is_whole, molecules_in_unit
from mlpws.models.reactions.description import Description, Reaction, listed
from mlpws.models.reactions.directions import Sides, directions, rests_of_totals
from mlpws.models.reactions.formulas import Formula, check_size, names_in, simplified, substituted
from mlpws.models.reactions.meanings import Meanings

Steps = Mapping[str, float]  # by which a reaction changes species


class Jump(NamedTuple):
    """A reaction that runs one way."""

    name: str
    steps: Steps
    propensity: Formula


class Liberty(NamedTuple):
    """A way in which a reaction departs from its file. `{}` stands for the reactions."""

    cause: str
    remedy: str = ""  # only of those that may change what the author meant, which are warnings


_SPLIT = Liberty("A reversible rate law was split into a forward and a backward reaction for {}")
_DISTINCT = Liberty("Mass action counts pairs of distinct molecules, x(x-1) and not x^2, in {}")
_STOPPED = Liberty("A reaction stops when its reactant has run out, which the rate does not ensure in {}")
_EXHAUSTED = Liberty(
    "A reaction stops for good when it has used up a reactant that nothing makes, which its rate ignores in {}",
    "if that species stands for a source, make it a boundary species",
)
_FULL = Liberty("A reaction stops when less than a molecule is left of the total that limits it, in {}")
_SIGNED = Liberty("A reaction runs backwards while its rate is negative, which could happen in {}")
_ONE_WAY = Liberty("A rate that holds a difference was taken as that of one direction in {}")
_MAYBE_NET = Liberty(_ONE_WAY.cause, "if it is a net rate, the noise is too low, so write two reactions")


class Counting:
    """Rewrites formulas and reactions in the counts of the species that react, and in the `driven` variables.

    `steps` has the changes of each reaction, and `molecules_per_unit` is the user's, if there is one.
    """

    def __init__(
        self,
        description: Description,
        steps: Mapping[str, Steps],
        driven: Collection[str],
        molecules_per_unit: float | None,
    ) -> None:
        self.meanings = Meanings(description, driven)
        self._description = description
        self._steps = steps
        self.scale = molecules_in_unit(description, molecules_per_unit)
        # A file in molecules holds propensities, which are taken at their word. Any other holds rate equations, which
        # were written with no thought of single molecules, and whose marks of reversibility never mattered.
        self._has_rate_equations = molecules_per_unit is not None or self.scale != 1
        self._made = {name for each in steps.values() for name, step in each.items() if step > 0}
        self._used_up = {name for each in steps.values() for name, step in each.items() if step < 0}
        # What each name stands for, or None while that is being worked out.
        self._counted: dict[str, Formula | None] = {name: name for name in driven}
        self._liberties: dict[Liberty, list[str]] = defaultdict(list)

    def in_counts(self, formula: Formula) -> Formula:
        """Rewrite a formula of the file, with numbers for all that stays as it is."""
        return substituted(self.meanings.without_rules(formula), self._meaning)

    def jumps(self, reaction: Reaction) -> list[Jump]:
        """Return the directions in which a reaction can run: none, one or two."""
        place = f"In {self._description.source}, the rate of {reaction.name}"
        law = self.meanings.without_rules(reaction.rate)
        check_size(law, place)
        sides = self._sides(reaction, names_in(law))
        has_two_sides = bool(sides.reactants and sides.products)
        may_be_net = self._has_rate_equations or reaction.is_reversible or has_two_sides
        laws = (directions(law, sides) if may_be_net else None) or (law, 0.0)  # forward and backward
        rates = [simplified("*", self.scale, self.in_counts(each)) for each in laws]
        for each in rates:
            check_size(each, place)
        if rates[1] != 0:
            self._liberties[_SPLIT].append(reaction.name)
        elif propensities.is_net_rate(rates[0], sides.reactants, sides.products):
            self._judge_net_rate(reaction, sides, names_in(law))
        steps = self._steps[reaction.name]
        opposite = {name: -step for name, step in steps.items()}
        forward = self._distinct(reaction, steps, rates[0])
        backward = self._distinct(reaction, opposite, rates[1])
        if self._has_rate_equations and any(map(propensities.may_be_negative, rates)):
            self._liberties[_SIGNED].append(reaction.name)
            forward, backward = (
                propensities.with_opposite(forward, backward),
                propensities.with_opposite(backward, forward),
            )
            for rest in rests_of_totals(laws[0], sides):
                self._liberties[_FULL].append(reaction.name)
                forward = propensities.stopped_at_total(forward, self.in_counts(rest), steps)
        found = Jump(reaction.name, steps, forward), Jump(f"{reaction.name} backwards", opposite, backward)
        return [self._stopped(each) for each in found if each.propensity != 0]

    def findings(self) -> Iterator[Finding]:
        """Tell of the liberties that were taken so far."""
        for liberty, names in self._liberties.items():
            cause = liberty.cause.format(listed(sorted(set(names))))
            yield Finding("network_assumption", cause, liberty.remedy, is_note=not liberty.remedy)
        if unset := self.meanings.unset:
            cause = (
                f"{self._description.source} gives no initial amount for {listed(unset)}, so zero was taken"
            )
            yield Finding("network_assumption", cause, is_note=True)

    def _meaning(self, name: str) -> Formula:
        """Return what a name that no rule sets stands for."""
        if name not in self._counted:
            self._counted[name] = None
            self._counted[name] = (
                self._species(name) if name in self._description.sizes else self.meanings.at_start(name)
            )
        if (meaning := self._counted[name]) is None:
            raise MlpwsError(
                f"In {self._description.source}, the concentration of {name} and the size of its compartment refer "
                "to each other in a circle."
            )
        return meaning

    def _species(self, name: str) -> Formula:
        size = self.in_counts(self._description.sizes[name])
        if name in self._made or name in self._used_up:
            return simplified("/", name, simplified("*", self.scale, size))
        if isinstance(size, float):
            return self.meanings.at_start(name)
        # It keeps its amount, and so is diluted as its compartment grows.
        return simplified("/", self.meanings.at_start(("*", name, self._description.sizes[name])), size)

    def _sides(self, reaction: Reaction, read: Collection[str]) -> Sides:
        """Describe a reaction's sides. A boundary species belongs to them if the rate reads it."""
        steps = self._steps[reaction.name]
        changes = {
            name: self.meanings.at_start(change)
            for name, change in reaction.changes.items()
            if name in steps or name in read
        }
        return Sides(
            reactants=[name for name, change in changes.items() if change < 0],
            products=[name for name, change in changes.items() if change > 0],
            has_way_back=any(step > 0 and name in self._used_up for name, step in steps.items()),
            species=self._description.sizes,
        )

    def _judge_net_rate(self, reaction: Reaction, sides: Sides, read: Collection[str]) -> None:
        """Refuse a rate that turns negative and could not be split, unless it may be that of one direction."""
        reads_reactant = any(name in read for name in sides.reactants)
        if reaction.is_reversible and (reads_reactant or not sides.has_way_back):
            raise MlpwsError(
                f"The reaction {reaction.name} in {self._description.source} is reversible with one net rate, whose "
                "form does not tell how often it runs each way; write it as two irreversible reactions (=> in "
                f"Antimony), or choose a {Option('dataset.response')} that does not depend on it."
            )
        if self._has_rate_equations:
            self._liberties[_MAYBE_NET].append(reaction.name)
        elif reaction.is_reversible:
            self._liberties[_ONE_WAY].append(reaction.name)

    def _distinct(self, reaction: Reaction, steps: Steps, rate: Formula) -> Formula:
        """Let no molecule react with itself in one direction of a reaction."""
        for name in reaction.changes:
            meeting = self.meanings.at_start(reaction.catalysts.get(name, 0.0)) + max(-steps.get(name, 0), 0)
            if (corrected := propensities.with_distinct_molecules(rate, name, meeting)) is not None:
                self._liberties[_DISTINCT].append(reaction.name)
                rate = corrected
        return rate

    def _stopped(self, jump: Jump) -> Jump:
        """Let a jump use up no more molecules than there are."""
        rate = jump.propensity
        for name, step in jump.steps.items():
            if step > 0:
                continue
            needed = whole_step(self._description, jump, name)
            if propensities.runs_without(rate, name, needed):
                is_source = name not in self._made and name not in names_in(jump.propensity)
                self._liberties[_EXHAUSTED if is_source else _STOPPED].append(f"{jump.name} ({name})")
                rate = propensities.stopped_without(rate, name, needed)
        return jump._replace(propensity=rate)


def whole_step(description: Description, jump: Jump, species: str) -> int:
    """Return the number of molecules of a species that a jump makes or uses up, which has to be whole."""
    if not is_whole(step := jump.steps[species]):
        raise MlpwsError(
            f"In {description.source}, the change of {species} in {jump.name} is {step:g}, which is no whole number of "
            "molecules; write the reaction with whole numbers, or give that species a unit in which they are."
        )
    return abs(round(step))
