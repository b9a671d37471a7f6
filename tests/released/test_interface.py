"""Every name, parameter, attribute and key that the manual of release 0.4 offers is still there."""

import inspect
from importlib.util import find_spec
from itertools import zip_longest
from operator import attrgetter
from pathlib import Path

import pytest
import yaml
from omegaconf import OmegaConf

import mlpws

RELEASED = yaml.safe_load(Path(__file__).with_name("interface_0_4.yaml").read_text())


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_that_the_release_took_means_the_same_now(name):
    signature = inspect.signature(attrgetter(name)(mlpws))
    released = inspect.signature(eval(f"lambda {RELEASED['calls'][name]}: None")).parameters.values()
    for place, old in enumerate(released):
        if old.kind is old.VAR_KEYWORD:
            assert old.kind in [each.kind for each in signature.parameters.values()]
            continue
        new = signature.parameters[old.name]
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (list(signature.parameters).index(old.name), new.kind) == (place, old.kind)
        if old.default not in (old.empty, ...):  # three dots stand for a dataclass's factory
            assert new.default == old.default, old.name
    required = [old.name for old in released if old.default is old.empty and old.kind is not old.VAR_KEYWORD]
    signature.bind(*required)  # which fails if a new parameter has no default


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_a_class_has_the_attributes_that_it_had(name):
    released, present = RELEASED["classes"][name], getattr(mlpws, name)
    declared = {field for base in present.__mro__ for field in inspect.get_annotations(base)}
    assert set(released["attributes"]) - declared - set(dir(present)) == set()
    if "extends" in released:
        assert issubclass(present, getattr(mlpws, released["extends"]))


def test_every_released_name_is_still_exported():
    names = {name.partition(".")[0] for name in [*RELEASED["calls"], *RELEASED["classes"]]}
    assert names - set(mlpws.__all__) == set()


@pytest.mark.parametrize("module", ["mlpws.data.retina.download", "mlpws.data.retina.simulation"])
def test_a_module_that_the_manual_runs_is_still_there(module):
    assert find_spec(module)


def dotted_keys(config, prefix=""):
    """Yield the key of every node of a config, as the command line spells it."""
    for key, value in config.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


def test_every_choice_has_the_keys_that_it_had(program):
    """Each command tries one choice of every group, since composing a config is slow."""
    groups = RELEASED["choices"]
    for names in zip_longest(*groups.values()):
        chosen = {group: name for group, name in zip(groups, names, strict=True) if name}
        words = [f"{group}={name}" for group, name in chosen.items()]
        assert program.call_as_typed([*words, "--cfg", "job"]) == 0, program.err
        keys = set(RELEASED["keys"]).union(*(groups[group][name] for group, name in chosen.items()))
        config = OmegaConf.to_container(OmegaConf.create(program.out))
        assert keys - set(dotted_keys(config)) == set(), words
