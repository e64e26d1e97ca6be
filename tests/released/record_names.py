"""List the names that a release exports, and those that its docs and lectures use."""

import ast
import inspect
import pkgutil
import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import sspm_lib

ROOT = Path(sspm_lib.__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("lectures/*.md")]
TEXT = "\n\n".join(page.read_text(encoding="utf-8") for page in sorted(PAGES))
CODE = re.findall(r"^```(?:python|\{code-cell\} ipython3)\n(.*?)^```", TEXT, re.M | re.S)
QUOTED = re.findall(r"(?<!`)`([^`\n]+)`", TEXT)
# The words that could be a member's name: those after a dot, and any in quotes.
DOTTED = {*re.findall(r"\.(\w+)", " ".join(CODE + QUOTED))}
WORDS = DOTTED | {*re.findall(r"\w+", " ".join(QUOTED))}
MODULES = {
    one.name: import_module(one.name)
    for one in pkgutil.walk_packages(sspm_lib.__path__, "sspm_lib.")
    if not one.name.endswith("__main__")
} | {"sspm_lib": sspm_lib}


def is_ours(value):
    return getattr(value, "__module__", "").startswith("sspm_lib")


def arguments(value):
    """The parameters of one of our functions or classes in brackets, with ... for any default."""
    if not (is_ours(value) and callable(value)):
        return ""
    try:
        given = inspect.signature(value).parameters.values()
    except ValueError:  # An exception has none.
        return ""
    # Only the library can call what needs a private argument.
    if any(one.name[0] == "_" and one.default is one.empty for one in given):
        return ""
    bare = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else ...)
        for one in given
        if one.name[0] != "_"
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def members(cls):
    """A class's public methods and attributes, each with the text of its type."""
    found = {}
    for owner in reversed([one for one in cls.__mro__ if is_ours(one)]):
        for name, value in vars(owner).items():
            function = getattr(value, "fget", None) or getattr(value, "func", value)
            found[name] = returned(function)
        found |= {name: str(kind) for name, kind in inspect.get_annotations(owner).items()}
    special = ("__call__", "__getitem__", "__len__", "__iter__")
    return {name: kind for name, kind in found.items() if name[0] != "_" or name in special}


def returned(function):
    return str(getattr(function, "__annotations__", {}).get("return", ""))


def classes_in(kind, module):
    """Our classes that the text of a type names."""
    for home, name in re.findall(r"(?:(sspm_lib[\w.]*)\.)?\b([A-Z]\w+)", kind):
        if inspect.isclass(cls := getattr(MODULES[home or module], name, None)) and is_ours(cls):
            yield from (cls, *cls.__subclasses__())


def exported():
    for name, module in MODULES.items():
        yield from (f"{name}.{one}" for one in getattr(module, "__all__", ()))


def used():
    """The dotted names in the pages, in code or in prose. Some will turn out not to be ours."""
    yield from re.findall(r"sspm_lib(?:\.\w+)+", TEXT)
    for statement in re.findall(r"from sspm_lib[\w.]* import (?:\([^)]*\)|[\w, ]+)", TEXT):
        (node,) = ast.parse(statement).body
        yield from (f"{node.module}.{one.name}" for one in node.names)
    for short, name in re.findall(r"(?<![\w.])(\w+)\.(\w+)", " ".join(CODE + QUOTED)):
        for home in (home for home in MODULES if home.endswith(f".{short}")):
            value = getattr(MODULES[home], name, None)
            if name.isupper() or getattr(value, "__module__", "") == home:
                yield f"{home}.{name}"


def located(dotted):
    """A dotted name as MODULE or MODULE:NAME, or None if there is no such thing."""
    while dotted not in MODULES:
        home, _, name = dotted.rpartition(".")
        if home in MODULES:
            return f"{home}:{name}" if hasattr(MODULES[home], name) else None
        dotted = home
    return dotted


def names():
    """The lines of names.txt."""
    lines, seen, results = set(), set(), []
    for place in dict.fromkeys(filter(None, map(located, [*exported(), *used()]))):
        value = pkgutil.resolve_name(place)
        lines.add(place + arguments(value))
        if not (is_ours(value) and hasattr(value, "__name__")):
            continue
        lines.add(f"{value.__module__}:{value.__name__}")
        if not inspect.isclass(value):
            results += classes_in(returned(value), value.__module__)
        elif value not in seen:
            seen.add(value)
            results += add_members(lines, place, value, members(value))
    # A class that users only get back, as a result, is held to the members that the pages name.
    for cls in results:
        if cls not in seen:
            seen.add(cls)
            named = {name: kind for name, kind in members(cls).items() if name in WORDS}
            results += add_members(lines, f"{cls.__module__}:{cls.__name__}", cls, named)
    return sorted(lines)


def add_members(lines, place, cls, kinds):
    """Add a line for each member, and return the classes of those that the pages use."""
    results = []
    for name, kind in kinds.items():
        called = ""
        with suppress(AttributeError):  # A field without a default is not on the class.
            called = arguments(getattr(cls, name)) if inspect.isroutine(getattr(cls, name)) else ""
        lines.add(f"{place}.{name}{called}")
        if name in DOTTED:
            results += classes_in(kind, cls.__module__)
    return results
