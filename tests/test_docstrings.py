"""Every public name explains itself, and its examples run as a user would paste them."""

import doctest
import inspect
import re
from dataclasses import fields, is_dataclass
from functools import cached_property

import pytest

import fda_openmm as fda

MODULES = [fda, *filter(inspect.ismodule, (getattr(fda, name) for name in fda.__all__))]


def is_ours(item):
    return (inspect.isclass(item) or inspect.isfunction(item)) and "fda_openmm" in item.__module__


NAMES = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if is_ours(getattr(module, name))
}


def members_of(kind):
    """The public methods and properties, each under the class that defines it."""
    for base in filter(is_ours, kind.__mro__):
        for name, member in vars(base).items():
            is_member = isinstance(member, property | cached_property) or inspect.isroutine(member)
            # The default of a field may be another package's function.
            is_field = name in getattr(base, "__dataclass_fields__", ())
            if is_member and not is_field and name[0] != "_":
                yield f"{base.__name__}.{name}", (base, name)


MEMBERS = dict(m for kind in filter(inspect.isclass, NAMES.values()) for m in members_of(kind))
EVERYTHING = {module.__name__: module for module in MODULES} | NAMES
EVERYTHING |= {title: getattr(*member) for title, member in MEMBERS.items()}
# These have an `__init__`, but only the package calls it.
RETURNED = (fda.ElasticConstants, fda.Results, fda.View, fda.analysis.Series)


def section(text, title):
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text)
    return found[1] if found else ""


def described(text):
    """The names of the entries that have more to them than a name and a type."""
    entries = section(text, "Parameters") + section(text, "Attributes")
    heads = re.findall(r"(?m)^(\S.*)\n +\S", entries)
    return {name.strip(" *") for head in heads for name in head.partition(" :")[0].split(",")}


def faults_of_call(function, text):
    signature = inspect.signature(function)
    for name in signature.parameters.keys() - {"self"} - described(text):
        yield f"does not describe {name}"
    returns = str(signature.return_annotation) not in ("None", "typing.NoReturn")
    if returns and not (section(text, "Returns") or section(text, "Yields")):
        yield "has no Returns"
    takes_selection = any(
        "WithAtoms" in str(parameter.annotation) or "Selection" in str(parameter.annotation)
        for parameter in signature.parameters.values()
    )
    if takes_selection and not ("MDAnalysis" in text and "Å" in text):
        yield "does not say that selections are those of MDAnalysis, in Å"


def faults_of_name(item):
    # Not `getdoc`, which would take the text of a base class.
    text = inspect.cleandoc(item.__doc__ or "")
    if ">>>" not in section(text, "Examples"):
        yield "has no example"
    if inspect.isfunction(item):
        yield from faults_of_call(item, text)
    elif is_dataclass(item) or issubclass(item, tuple):
        names = [field.name for field in fields(item)] if is_dataclass(item) else item._fields
        known = set().union(*(described(inspect.getdoc(base) or "") for base in item.__mro__))
        yield from (f"does not describe {n}" for n in names if n not in known and n[0] != "_")
    elif "__init__" in vars(item) and item not in RETURNED:
        yield from faults_of_call(item.__init__, text)


def faults_of_member(kind, name):
    # A method without a docstring shows that of the one which it replaces.
    member = getattr(kind, name)
    text = inspect.getdoc(member) or ""
    if not text and name not in described(inspect.getdoc(kind) or ""):
        yield "has no docstring"
    if inspect.isfunction(member) or inspect.ismethod(member):
        yield from faults_of_call(member, text)


def test_every_public_name_is_explained():
    faults = [f"{module.__name__} has no docstring" for module in MODULES if not module.__doc__]
    faults += [f"{name} {fault}" for name, item in NAMES.items() for fault in faults_of_name(item)]
    faults += [f"{name} {fault}" for name, m in MEMBERS.items() for fault in faults_of_member(*m)]
    assert not faults, "\n".join(faults)


def test_a_poor_docstring_is_found():
    def poor(group: "Selection", cutoff: float, count: int) -> float:  # noqa: F821
        """Count.

        Parameters
        ----------
        group : selection
            The atoms.
        cutoff : float
        """

    assert sorted(faults_of_name(poor)) == [
        "does not describe count",
        "does not describe cutoff",
        "does not say that selections are those of MDAnalysis, in Å",
        "has no Returns",
        "has no example",
    ]


@pytest.mark.parametrize("name", [n for n, x in EVERYTHING.items() if ">>>" in (x.__doc__ or "")])
def test_the_example_runs_and_leaves_no_file(name, tmp_path, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    text, report = EVERYTHING[name].__doc__, []
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, None)
    failed, tried = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    pyplot.close("all")
    assert tried
    assert not failed, "".join(report)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("call", [fda.examples.trajectory, fda.examples.result])
def test_examples_that_do_not_exist_are_refused(call):
    with pytest.raises(fda.FDAError, match="protein, pulled, water"):
        call("mesh")
    with pytest.raises(fda.FDAError, match="replica must be"):
        call("protein", -1)


def test_changing_an_example_model_does_not_change_the_next():
    changed = fda.examples.model()
    changed.system.removeForce(0)
    assert fda.examples.model().system.getNumForces() == changed.system.getNumForces() + 1
