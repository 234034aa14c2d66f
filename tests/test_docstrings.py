"""Everything public has a numpydoc docstring that names each of its parameters."""

import importlib
import inspect
import pkgutil

import pytest
from numpydoc.docscrape import NumpyDocString

import st_solvers

MODULES = [
    each.name for each in pkgutil.walk_packages(st_solvers.__path__, "st_solvers.") if "__main__" not in each.name
]


def public(module):
    """Its functions and classes, and those of their methods that override none, whose parent documents them."""
    for name, item in vars(module).items():
        is_ours = getattr(item, "__module__", None) == module.__name__ and getattr(item, "__name__", None) == name
        if name.startswith("_") or not is_ours:
            continue
        yield name, item
        for attribute in vars(item) if inspect.isclass(item) else ():
            is_new = not any(hasattr(parent, attribute) for parent in item.__mro__[1:])
            if is_new and not attribute.startswith("_") and inspect.isroutine(method := getattr(item, attribute)):
                yield f"{name}.{attribute}", method


def parameters(item):
    if inspect.isclass(item):
        if not {"__init__", "__new__"} & set(vars(item)) or getattr(item, "_is_protocol", False):
            return []
    elif not callable(item):  # a cached property
        return []
    return [name for name in inspect.signature(item).parameters if name not in ("self", "cls")]


def documented(item):
    classes = item.__mro__ if inspect.isclass(item) else [item]
    texts = [NumpyDocString(each.__doc__ or "") for each in classes if each.__module__.startswith("st_solvers")]
    entries = [entry for text in texts for entry in text["Parameters"] + text["Attributes"] if entry.desc]
    return {name.strip(" *") for entry in entries for name in entry.name.split(",")}


@pytest.mark.parametrize("name", MODULES)
def test_docstrings_name_their_parameters(name):
    module = importlib.import_module(name)
    assert module.__doc__
    missing = {
        label: sorted(set(parameters(item)) - documented(item)) if parameters(item) else [] if item.__doc__ else ["all"]
        for label, item in public(module)
    }
    assert {label: names for label, names in missing.items() if names} == {}
