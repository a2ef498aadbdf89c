"""The rules of the source's design that ruff and the import rules cannot state."""

import ast
import sys
from pathlib import Path

MOST_MODULES = 25
_TELL_THE_WAY_TO_SETTLE = {
    *("ALONE", "refused_fields", "SETTLES", "SWAP_RULES", "TYPES"),
    *("is_alone", "items_may_come_again", "settle"),
}
_READ_THE_PAST = {"runs", "runs_as_committed", "snapshot"}
# It publishes the events' schema, and decides nothing.
_SCHEMA = "web/specs.py"


def faults_in(package):
    trees = {
        path.relative_to(package).as_posix(): ast.parse(path.read_text("utf-8"))
        for path in sorted(package.rglob("*.py"))
    }
    private = {name: set(_private_names_set_in(tree)) for name, tree in trees.items()}
    all_private = set().union(*private.values())
    for name, tree in trees.items():
        found = [*_reads_of(all_private - private[name], tree)]
        if name.startswith(("engine/", "web/")) and name != _SCHEMA:
            found += _looks_at_meanings(tree)
        if not name.startswith(("journal/", "engine/history.py")):
            found += _reads_of_the_past(tree)
        yield from (f"{name}:{node.lineno}: {text}" for node, text in found)
    for folder in sorted({path.parent for path in package.rglob("*.py")}):
        if len([*folder.glob("*.py")]) > MOST_MODULES:
            yield f"{folder.name}/: over {MOST_MODULES} modules: give it sub-packages"


def _is_private(name):
    return name.startswith("_") and not name.endswith("__")


def _is_own(node):
    return ast.unparse(node.value) in ("self", "cls", "super()")


def _private_names_set_in(tree):
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(attr=name, ctx=ast.Store()) if _is_own(node):
                pass
            case ast.Name(id=name, ctx=ast.Store()) | ast.ClassDef(name=name):
                pass
            case ast.FunctionDef(name=name) | ast.AsyncFunctionDef(name=name):
                pass
            case _:
                continue
        if _is_private(name):
            yield name


def _reads_of(others_names, tree):
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(attr=name) if name in others_names and not _is_own(node):
                yield node, f"{name} is private to another module: give that a method"
            case ast.ImportFrom(module=str(module), names=names) if "ohm_stream" in module:
                for name in filter(_is_private, (each.name for each in names)):
                    yield node, f"{name} is private to another module: give it a public name"


def _looks_at_meanings(tree):
    cure = "have the driver or its effect say what is needed"
    of_asgi = {
        node.left
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare) and ast.unparse(node.comparators[0]).startswith("'http")
    }
    for node in ast.walk(tree):
        match node:
            case ast.Subscript(slice=ast.Constant(word)) if node not in of_asgi:
                pass
            case ast.Call(func=ast.Attribute(attr="get" | "pop"), args=[ast.Constant(word), *_]):
                pass
            case ast.Compare(left=ast.Constant(word), ops=[ast.In() | ast.NotIn()]):
                pass
            case ast.Call(func=ast.Name("Event"), keywords=[_, *_]):
                word = "type"
            case ast.Constant(str(text)) if '"type":' in text:
                word = "type"
            case ast.Attribute(attr=word) | ast.alias(name=word) if word != "type":
                pass
            case _:
                continue
        if word == "type":
            yield node, f"only the core looks at an event's type: {cure}"
        elif word in _TELL_THE_WAY_TO_SETTLE:
            yield node, f"only the core looks at how a market settles: {cure}"


def _reads_of_the_past(tree):
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Attribute(value=owner, attr=name)):
                is_of_tables = ast.unparse(owner).endswith("tables")
                if is_of_tables and name in _READ_THE_PAST:
                    yield node, "a market's past is read through history()"


if __name__ == "__main__":
    sys.exit("\n".join(faults_in(Path(sys.argv[1]))) or None)
