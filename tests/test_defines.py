import pytest

from ipregel import Error
from ipregel.defines import Defines, Stored, parse_defines


def test_no_define_leaves_every_choice_open():
    assert parse_defines() == Defines()


def test_arguments_override_the_environment(monkeypatch):
    monkeypatch.setenv("IP_USE_SPREAD", "1")
    monkeypatch.setenv("IP_ID_OFFSET", "3")
    assert parse_defines() == Defines(spread=True, id_offset=3)
    assert parse_defines(["IP_USE_SPREAD=0", "IP_ID_OFFSET=7"]) == Defines(id_offset=7)


def test_storage_defines_add_up():
    defines = parse_defines({"IP_NEEDS_IN_NEIGHBOUR_IDS": None, "IP_NEEDS_OUT_NEIGHBOURS_COUNT": True})
    assert defines.stored == Stored.IN_NEIGHBOUR_IDS | Stored.OUT_NEIGHBOURS_COUNT


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("IP_USE_SPINLOK", "IP_USE_SPINLOK; did you mean IP_USE_SPINLOCK"),
        (["IP_USE_SPINLOCK", "IP_USE_MUTEX"], "contradict"),
        (["IP_USE_SPREAD=maybe"], "IP_USE_SPREAD is a switch"),
        (["IP_ID_OFFSET"], "IP_ID_OFFSET needs"),
        (["IP_ID_OFFSET=-1"], "IP_ID_OFFSET needs"),
    ],
)
def test_bad_defines_are_named(given, cause):
    with pytest.raises(Error, match=cause):
        parse_defines(given)
