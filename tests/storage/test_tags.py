import re

import pytest

import rarekit as rk
from rarekit._storage import tags
from rarekit._storage.codec import Decoder, Encoder, Unavailable
from support import ROOT


@pytest.fixture(autouse=True)
def own_tags(monkeypatch):
    for tag in "test.thing", "test.other":
        monkeypatch.setitem(tags.CLASSES, tag, None)
        del tags.CLASSES[tag]


def test_a_class_and_its_attributes_may_be_renamed():
    @rk.stored("test.thing")
    class Before:
        __slots__ = ("size",)

    thing = Before()
    thing.size = 3
    node = Encoder(False).encode(thing)
    assert "Before" not in str(node)
    del tags.CLASSES["test.thing"]
    with pytest.raises(Unavailable, match=r"test\.thing.*install"):
        Decoder([], False).decode(node)

    @rk.stored("test.thing", renamed={"size": "length"})
    class After:
        pass

    assert vars(Decoder([], False).decode(node)) == {"length": 3}


def test_a_tag_has_one_owner():
    rk.stored("test.other")(type("First", (), {}))
    with pytest.raises(ValueError, match="taken"):
        rk.stored("test.other")(type("Second", (), {}))
    with pytest.raises(TypeError, match="needs a tag"):
        rk.stored(int)


def test_no_two_classes_of_one_name_share_a_tag():
    sources = [
        path.read_text() for own in ("rarekit", "plugins") for path in (ROOT / own).rglob("*.py")
    ]
    tags = re.findall(r'^@(?:rk\.)?stored\(\s*"([^"]+)"', "\n".join(sources), re.MULTILINE)
    assert len(set(tags)) == len(tags) > 50
