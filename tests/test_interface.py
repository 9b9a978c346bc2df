"""Pin the public interface. ``python -m tests.test_interface`` writes the list again."""

import inspect
import re
from pathlib import Path

import bayesarima as ba

PINNED = Path(__file__).with_name("public_interface.txt")
DOCS = Path(__file__).parents[1] / "docs"


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def public_objects():
    yield from ((name, getattr(ba, name)) for name in sorted(ba.__all__) if name[0] != "_")
    yield from ((f"datasets.{name}", getattr(ba.datasets, name)) for name in ba.datasets.__all__)
    yield from ((f"terms.{name}", getattr(ba.terms, name)) for name in ba.terms.__all__)


def members(kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - set(dir(Warning))
    return [(name, getattr(kind, name, None)) for name in sorted(names) if name[0] != "_"]


def interface():
    for name, value in public_objects():
        # Users make models and parts; results are made for them.
        made = inspect.isfunction(value) or name.startswith("terms.")
        made = made or any(hasattr(value, x) for x in ("fit", "dist", "simulate"))
        yield name + signature(value) if made else name
        for member, attribute in members(value) if inspect.isclass(value) else ():
            yield f"{name}.{member}" + (signature(attribute) if callable(attribute) else "")


def test_the_public_interface_is_the_pinned_one():
    assert list(interface()) == PINNED.read_text().splitlines()


def test_nothing_is_exported_by_accident():
    for module in (ba, ba.datasets, ba.terms):
        shown = {k for k, v in vars(module).items() if k[0] != "_" and not inspect.ismodule(v)}
        assert shown <= set(module.__all__)


def test_every_public_name_has_a_docstring():
    for name, value in public_objects():
        assert inspect.getdoc(value), name
        for member, attribute in members(value) if inspect.isclass(value) else ():
            assert not callable(attribute) or inspect.getdoc(attribute), f"{name}.{member}"


def test_every_public_name_is_on_one_page_of_the_api_reference():
    pages = "".join(page.read_text() for page in DOCS.glob("api*.md"))
    shown = re.findall(r"^\.\. auto\w+:: bayesarima\.(\w+)$", pages, re.MULTILINE)
    assert sorted(shown) == sorted(set(ba.__all__) - {"__version__"})


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in interface()))
