"""The public names explain themselves."""

import inspect
from functools import cached_property
from importlib.resources import files

import gpuxc


def public_objects():
    """The exported names, the classes of what they return, and those classes' own members."""
    with gpuxc.profile() as report, gpuxc.patch_pyscf() as patch:
        returned = [type(report), type(patch), type(gpuxc.functional("pbe"))]
    for item in [*(getattr(gpuxc, name) for name in gpuxc.__all__), *returned]:
        yield item.__qualname__, item
        bases = inspect.getmro(item) if inspect.isclass(item) else ()
        for base in (base for base in bases if base.__module__.startswith("gpuxc")):
            for name, member in vars(base).items():
                is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
                if is_code and not name.startswith("_"):
                    yield f"{item.__name__}.{name}", member


def test_every_public_name_has_a_docstring():
    objects = list(public_objects())
    assert {"accelerate", "NumInt.nr_rks", "Integrator.restricted"} <= {name for name, _ in objects}
    assert [name for name, item in objects if not (item.__doc__ or "").strip()] == []


def test_the_package_says_that_it_is_typed():
    assert files("gpuxc").joinpath("py.typed").is_file()
