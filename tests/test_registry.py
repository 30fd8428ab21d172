from abc import ABC, abstractmethod

import pytest

from gpu_pot import registry


class Tail(registry.Registered, ABC, family="tail"):
    @abstractmethod
    def index(self): ...


class Bounded(Tail):
    """This is still abstract."""


class HeavyTail(Tail):
    __module__ = "gpu_pot.tails"

    def index(self):
        return 1


@pytest.mark.parametrize("name", ["HeavyTail", "heavy-tail", "HEAVY-TAIL"])
def test_a_class_is_found_in_either_spelling(name):
    assert type(registry.make(Tail, name)) is HeavyTail
    assert registry.saved_name(HeavyTail) == "HeavyTail"
    assert registry.option_name(HeavyTail) == "heavy-tail"


@pytest.mark.parametrize("name", ["light-tail", "bounded", "Tail", 3, None])
def test_an_unknown_name_is_an_error_that_lists_the_known_ones(name):
    with pytest.raises(ValueError, match=f"unknown tail {name!r}: choose from heavy-tail"):
        registry.make(Tail, name)


def test_a_users_class_cannot_take_a_built_in_name():
    namesake = type("HeavyTail", (HeavyTail,), {"__module__": "mine"})
    assert registry.find(Tail, "HeavyTail") is HeavyTail
    assert registry.find(Tail, registry.saved_name(namesake)) is namesake


def test_a_class_that_is_defined_again_replaces_the_first():
    _, second = (type("Mine", (HeavyTail,), {"__module__": "notebook"}) for _ in range(2))
    assert registry.find(Tail, "mine") is second


def test_a_class_with_arguments_cannot_be_made_by_name():
    class Truncated(HeavyTail):
        def __init__(self, end):
            self.end = end

    assert "truncated" not in registry.option_names(Tail)
    with pytest.raises(ValueError, match=r"needs arguments: give Truncated\(...\)"):
        registry.make(Tail, "truncated")
