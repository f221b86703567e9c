"""Find every warning that the source can raise, by reading its syntax trees."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# What some names stand for, in one of the ways that a statement can be reached.
Binding = dict[str, ast.expr]


class Raised(NamedTuple):
    """One warning. What varies in its message is written as ‹name›."""

    code: str
    path: Path
    message: str


def find_warnings(*folders: Path) -> list[Raised]:
    """List the warnings under these folders by code. Raise ValueError if a code is not static."""
    paths = [path for folder in folders for path in folder.rglob("*.py")]
    return sorted({raised for path in paths for raised in _Module(path).warnings()})


def _is_context_warn(node: ast.AST) -> bool:
    if not (isinstance(node, ast.Attribute) and node.attr == "warn"):
        return False
    return bool(re.search(r"ctx$|context$|^Context\(", ast.unparse(node.value)))


class _Module:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.tree = ast.parse(path.read_text("utf-8"))
        self.parents = {
            child: node for node in ast.walk(self.tree) for child in ast.iter_child_nodes(node)
        }

    def warnings(self) -> Iterator[Raised]:
        for node in ast.walk(self.tree):
            match node:
                case ast.Attribute() if _is_context_warn(node):
                    code, message = self._arguments(node)
                case ast.Call(ast.Attribute(owner, "warn") as method, [code, message]):
                    if _is_context_warn(method) or ast.unparse(owner) == "warnings":
                        continue
                case _:
                    continue
            for text, binding in self._codes(code, {}):
                written = self._text(message, binding)
                yield Raised(text, self.path, written if _has_words(written) else "‹details›")

    def _not_static(self, node: ast.expr) -> ValueError:
        return ValueError(f"{self.path}:{node.lineno}: write this warning's code as a literal")

    def _arguments(self, method: ast.Attribute) -> tuple[ast.expr, ast.expr]:
        """Give the code and message of ``ctx.warn(...)`` or ``partial(ctx.warn, ...)``."""
        call = self.parents[method]
        if isinstance(call, ast.Call) and (call.func is method or call.args[:1] == [method]):
            given = _passed(call, ["code", "message"], skip=call.func is not method)
            if len(given) == 2:
                return given["code"], given["message"]
        raise self._not_static(method)

    def _codes(self, node: ast.expr, binding: Binding) -> Iterator[tuple[str, Binding]]:
        """Give each text that an expression can be, with the binding under which it is."""
        match node:
            case ast.Constant(str(text)):
                yield text, binding
            case ast.IfExp(_, one, other):
                yield from self._codes(one, binding)
                yield from self._codes(other, binding)
            case ast.JoinedStr([ast.Constant(str(prefix)), ast.FormattedValue(value)]):
                yield from ((prefix + text, found) for text, found in self._codes(value, binding))
            case ast.Name(name) if bindings := self._bindings(node):
                for found in bindings:
                    yield from self._codes(found[name], binding | found)
            case ast.Subscript() if entries := self._entries(node):
                for entry in entries:
                    yield from self._codes(entry, binding)
            case _:
                raise self._not_static(node)

    def _bindings(self, name: ast.Name) -> list[Binding]:
        """Find what a name is set to in the nearest scope. Empty unless every case is known."""
        scope: ast.AST = name
        while scope is not self.tree:
            scope = self.parents[scope]
            if isinstance(scope, ast.FunctionDef | ast.Module):
                found = [*self._from_callers(name.id, scope), *self._assigned(name.id, scope)]
                if found:
                    return found if all(name.id in binding for binding in found) else []
        return []

    def _nearest(self, name: ast.Name) -> list[Binding]:
        """Likewise, but from the innermost branch or loop that sets it: functions reuse names."""
        block = self.parents.get(name, self.tree)
        while not isinstance(block, ast.FunctionDef | ast.Module):
            if found := list(self._assigned(name.id, block)):
                return [binding for binding in found if name.id in binding]
            block = self.parents[block]
        return self._bindings(name)

    def _from_callers(self, name: str, scope: ast.AST) -> list[Binding]:
        """Give the arguments of this module's calls, if the name is a parameter of a function."""
        if not isinstance(scope, ast.FunctionDef):
            return []
        parameters = [p.arg for p in scope.args.args + scope.args.kwonlyargs if p.arg != "self"]
        if name not in parameters:
            return []
        calls = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        return [_passed(c, parameters) for c in calls if _called_name(c) == scope.name] or [{}]

    def _assigned(self, name: str, scope: ast.AST) -> Iterator[Binding]:
        for node in scope.body if isinstance(scope, ast.Module) else ast.walk(scope):
            match node:
                case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                    if name in _names(target):
                        for entry in self._entries(value) or [value]:
                            yield _unpacked(target, entry)
                case ast.For(target, items) if name in _names(target):
                    entries = self._items(items)
                    yield from [_unpacked(target, entry) for entry in entries] or [{}]

    def _literal(self, node: ast.expr) -> ast.expr:
        """Follow a name that is set once."""
        if isinstance(node, ast.Name) and len(bindings := self._bindings(node)) == 1:
            return bindings[0][node.id]
        return node

    def _entries(self, node: ast.expr) -> list[ast.expr]:
        """Give the values of the module's dictionary in which ``TABLE[key]`` looks."""
        match node:
            case ast.Subscript(ast.Name(name) as table) if name.isupper():
                found = self._literal(table)
                return found.values if isinstance(found, ast.Dict) else []
        return []

    def _items(self, node: ast.expr) -> list[ast.expr]:
        """Give the items of a literal that a loop runs over."""
        match self._literal(node):
            case ast.Tuple(items) | ast.List(items):
                return items
            case ast.Call(ast.Attribute(table, "items")):
                if isinstance(found := self._literal(table), ast.Dict):
                    pairs = zip(found.keys, found.values, strict=True)
                    return [ast.Tuple([key, value]) for key, value in pairs if key]
        return []

    def _text(self, node: ast.expr, binding: Binding, depth: int = 3) -> str:
        """Write a message with placeholders, following names and calls ``depth`` deep."""

        def text(part: ast.expr) -> str:
            return self._text(part, binding, depth)

        def either(options: list[ast.expr]) -> str:
            texts = dict.fromkeys(self._text(option, binding, depth - 1) for option in options)
            if not any(map(_has_words, texts)):
                return _placeholder(node)
            return _alternatives(list(texts))

        match node:
            case ast.Constant(str(literal)):
                return literal
            case ast.JoinedStr(parts):
                return "".join(map(text, parts))
            case ast.FormattedValue(value, format_spec=None):
                return text(value)
            case ast.FormattedValue():
                return "‹number›"
            case ast.BinOp(left, ast.Add(), right) if _holds_text(node):
                return text(left) + text(right)
            case ast.IfExp(_, one, other):
                return _alternatives([text(one), text(other)])
            case ast.Call(ast.Attribute(_, "setting"), [option]):
                return f"--set {text(option)}=..."
            case ast.Call(ast.Attribute(template, "format")):
                return re.sub(r"\{(\w*).*?\}", r"‹\1›", text(template))
            case ast.Call(ast.Attribute(whole, "replace"), [old, new]):
                return text(whole).replace(text(old), text(new))
            case ast.Call(ast.Attribute(ast.Constant(str(mark)), "join"), [items]):
                lists = [self._items(entry) for entry in self._entries(items) or [items]]
                if all(lists):
                    return _alternatives([mark.join(map(text, parts)) for parts in lists])
            case ast.Name(name) if depth:
                bindings = [binding] if name in binding else self._nearest(node)
                written = either([found[name] for found in bindings])
                return written + self._appended(node) if _has_words(written) else written
            case ast.Subscript() if depth:
                return either(self._entries(node))
            case ast.Call(ast.Name(name)) if depth:
                return either(self._returns(name))
        return _placeholder(node)

    def _appended(self, name: ast.Name) -> str:
        """Give a placeholder if the function adds to this text with ``+=``."""
        scope = self.parents.get(name, self.tree)
        while not isinstance(scope, ast.FunctionDef | ast.Module):
            scope = self.parents[scope]
        targets = [node.target for node in ast.walk(scope) if isinstance(node, ast.AugAssign)]
        return "‹details›" if name.id in map(ast.unparse, targets) else ""

    def _returns(self, name: str) -> list[ast.expr]:
        functions = [f for f in self.tree.body if isinstance(f, ast.FunctionDef) and f.name == name]
        nodes = [node for function in functions for node in ast.walk(function)]
        return [node.value for node in nodes if isinstance(node, ast.Return) and node.value]


def _called_name(node: ast.AST) -> str | None:
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(_, name)):
            return name
    return None


def _passed(call: ast.Call, parameters: list[str], skip: int = 0) -> Binding:
    by_position = dict(zip(parameters, call.args[skip:], strict=False))
    return by_position | {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg}


def _names(node: ast.expr) -> list[str]:
    if isinstance(node, ast.Tuple):
        return [name for part in node.elts for name in _names(part)]
    return [node.id] if isinstance(node, ast.Name) else []


def _unpacked(target: ast.expr, value: ast.expr) -> Binding:
    match target, value:
        case ast.Name(name), ast.expr():
            return {name: value}
        case ast.Tuple(targets), ast.Tuple(values):
            parts = map(_unpacked, targets, values)
            return {name: part for binding in parts for name, part in binding.items()}
    return {}


def _holds_text(node: ast.expr) -> bool:
    return any(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in ast.walk(node))


def _has_words(text: str) -> bool:
    return bool(re.sub(r"‹.*?›|\W", "", text))


def _alternatives(texts: list[str]) -> str:
    filled = [text for text in texts if text]
    return texts[0] if len(texts) == 1 else f"[{' | '.join(filled)}]"


def _placeholder(node: ast.expr) -> str:
    return f"‹{_subject(node).strip('_').replace('_', ' ').lower()}›"


def _subject(node: ast.expr) -> str:
    """Name what an expression is about: ``', '.join(sorted(names))`` is about the names."""
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(owner, "name"):
            return _subject(owner) if _subject(owner) != "self" else "name"
        case ast.Attribute(_, name):
            return name
        case ast.Call(ast.Name("len" | "sum" | "int" | "round")):
            return "number"
        case ast.Subscript(ast.Constant("xyz")):
            return "axis"
        case ast.Call(ast.Name("counted"), [_, ast.Constant(str(noun))]):
            return f"number of {noun}s"
        case ast.Call(ast.Name("map"), [_, part]) | ast.Call(args=[part, *_]):
            return _subject(part)
        case ast.Call(ast.Attribute(part)) | ast.Subscript(part) | ast.BoolOp(values=[part, *_]):
            return _subject(part)
        case ast.GeneratorExp(_, [first, *_]) | ast.ListComp(_, [first, *_]):
            return _subject(first.iter)
        case ast.BinOp():
            return "details" if _holds_text(node) else "number"
    return "details"
