"""Antimony, translated into SBML by its own library, which is first kept from the few texts that it takes badly."""

import re
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.reactions.sbml import EXTRA
from mlpws.io.readers.reactions.screening import MOST_REACTIONS, MOST_SPECIES, MOST_TERMS
from mlpws.models.reactions.formulas import MOST_LEVELS

_SPACER = "_0_0_"  # splits the word `import` while Antimony reads the text
_REMARK = re.compile(r'```.*?(```|\Z)|/\*.*?(\*/|\Z)|"[^"\n]*"|(#|//)[^\n]*|\.\.\.[ \t\r]*\n', re.DOTALL)
_ARROW = re.compile("[-=]>")
_NAME = re.compile(r"(?<![\w.])[A-Za-z_][\w.]*")
_MOST_WAYS = 1_000_000  # which Antimony follows in about a second


def to_sbml(text: str, file: str) -> str:
    """Translate Antimony into SBML.

    Antimony opens whatever follows the word `import`, so it never gets to see that word, wherever it stands.
    """
    antimony = library("antimony", EXTRA, file, "an Antimony model")
    statements = re.split(r"[;\n\r]", _REMARK.sub(" ", text))
    _check_size(statements, file)
    _check_chains(statements, file)
    _check_names(statements, file)
    try:
        status = antimony.loadAntimonyString(re.sub("(?i)(im)(port)", rf"\1{_SPACER}\2", text) + "\n")
        if status >= 0 and (sbml := antimony.getSBMLString(antimony.getMainModuleName())):
            return _rejoined(sbml)
        problem = " ".join(_rejoined(antimony.getLastError()).split()).rstrip(".")
    except UnicodeError:  # from a message that quotes half a character
        problem = "it has a character that Antimony does not know"
    finally:
        antimony.clearPreviousLoads()
    if re.search(r'(?im)^[^#"\n]*\bimport\s*("|/\*)', text):
        raise MlpwsError(f"{file} has an import, and no other file is ever opened; paste that model into it.")
    raise MlpwsError(f"{file} is neither SBML nor valid Antimony: {problem[:300]}.")


def _rejoined(text: str) -> str:
    return re.sub(f"(?i)(im){_SPACER}(port)", r"\1\2", text)


def _check_size(statements: list[str], file: str) -> None:
    """Refuse what is past our limits, before Antimony takes minutes over it or runs out of stack."""
    reactions = [each.rpartition(":")[2] for each in statements if _ARROW.search(each)]
    if len(reactions) > MOST_REACTIONS:
        raise MlpwsError(f"{file} has more than {MOST_REACTIONS:,} reactions.")
    if len(set(_NAME.findall(" ".join(reactions)))) > MOST_SPECIES:
        raise MlpwsError(f"{file} has more than {MOST_SPECIES:,} species.")
    for each in statements:
        if (
            max(accumulate(1 if sign == "(" else -1 for sign in re.findall("[()]", each)), default=0)
            > MOST_LEVELS
        ):
            raise MlpwsError(f"{file} is nested more than {MOST_LEVELS} levels deep.")
        if len(re.findall(r"[\w.]+|[-+*/^!&|<>%]", each)) > MOST_TERMS:
            raise MlpwsError(f"{file} has a formula of more than {MOST_TERMS:,} terms.")


def _check_chains(statements: list[str], file: str) -> None:
    """Refuse definitions that build on each other in too many ways: Antimony follows each, to look for circles."""
    definitions = (re.match(r"\s*(?:\w+\s+)*\$?([\w.]+)\s*:?=(?![=>])(.*)", each) for each in statements)
    reads = {each[1]: _NAME.findall(each[2]) for each in definitions if each}
    try:
        order = list(TopologicalSorter(reads).static_order())
    except CycleError:  # Antimony tells whether it is one, or only two models that use the same names
        return
    levels: dict[str, int] = {}
    ways: dict[str, int] = {}
    for name in order:
        levels[name] = max((1 + levels[each] for each in reads.get(name, ())), default=0)
        ways[name] = 1 + sum(ways[each] for each in reads.get(name, ()))
        if levels[name] > MOST_LEVELS:
            raise MlpwsError(
                f"In {file}, the definition of {name} is nested more than {MOST_LEVELS} levels deep."
            )
        if ways[name] > _MOST_WAYS:
            raise MlpwsError(
                f"In {file}, the definition of {name} has more than {_MOST_WAYS:,} names once it is written out, "
                "which is too many for Antimony; give the model as SBML."
            )


def _check_names(statements: list[str], file: str) -> None:
    """Refuse two reactions of one name in one model, of which Antimony would keep only the last."""
    scopes: list[set[str]] = [set()]
    for each in statements:
        if opening := re.match(r"\s*(model|module|function)\s+\*?\s*\w+\s*(\([^)]*\))?", each):
            scopes.append(set())
        statement = each[opening.end() :] if opening else each
        if (named := re.match(r"\s*([\w.]+)(\s+in\s+[\w.]+)?\s*:(?!=)", statement)) and _ARROW.search(
            statement
        ):
            if named[1] in scopes[-1]:
                raise MlpwsError(f"{file} has two reactions named {named[1]}; give each a name of its own.")
            scopes[-1].add(named[1])
        if len(scopes) > 1 and re.search(r"(^|\s)end\s*$", statement):
            scopes.pop()
