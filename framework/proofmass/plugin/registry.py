"""Finding plugins, and looking up what they registered."""

import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from proofmass.errors import UsageError, suggest
from proofmass.lazy import resolve
from proofmass.plugin.hooks import API_VERSION, Hooks, Renderer
from proofmass.plugin.step import MARK, Step

KINDS = ("steps", "formats", "models", "recipes", "advisers", "renderers")


@dataclass(frozen=True)
class Plugin:
    """A loaded plugin. ``origin`` is its distribution and version, or its file and hash."""

    name: str
    origin: dict[str, str]
    offers: dict[str, dict[str, Any]]


class _UnusablePlugin(Exception):
    """A plugin that loads, but cannot be used."""


class _WrongAPIVersion(_UnusablePlugin):
    pass


class Registry:
    """The installed plugins, and those in ``files``. Nothing depends on their order.

    A file's plugin is named after it, unless ``names`` has a name for its SHA-256. Tests may give
    a module in place of a file.
    """

    def __init__(
        self, files: Iterable[str | Path | ModuleType] = (), names: Mapping[str, str] | None = None
    ) -> None:
        self.files: list[Path] = []
        self.plugins: dict[str, Plugin] = {}
        self.failures: dict[str, str] = {}
        self._steps: dict[tuple[str, str], Step] = {}
        self._listed: dict[str, list[tuple[str, str, Any]]] = {}
        self._manager = pluggy.PluginManager("proofmass")
        self._manager.add_hookspecs(Hooks)
        origins: dict[Any, dict[str, str]] = {}
        for point in sorted(metadata.entry_points(group="proofmass"), key=lambda p: p.value):
            if point.dist and point.dist not in origins:
                about = point.dist.metadata
                origins[point.dist] = {"distribution": about["Name"], "version": about["Version"]}
            try:
                self.add(point.name, point.load(), origins.get(point.dist, {}))
            except (Exception, SystemExit) as error:
                self.failures[point.name] = _why(error)
        for file in files:
            if not isinstance(file, ModuleType):
                self._add_file(Path(file), names or {})
            elif not self._manager.is_registered(file):
                self.add(file.__name__, file, {})

    def add(self, name: str, module: Any, origin: dict[str, str]) -> None:
        """Register a module. Without a steps hook, its decorated functions are its steps."""
        wanted = getattr(module, "PROOFMASS_API", API_VERSION)
        if wanted != API_VERSION:
            raise _WrongAPIVersion(
                f"it is built for plugin API {wanted}, and this proofmass has API {API_VERSION}; "
                "install versions of the two that match"
            )
        if name in self.plugins:
            raise _UnusablePlugin(f"another plugin is already named '{name}'; rename one of them")
        try:
            self._manager.register(module, name)
            self._manager.check_pending()
            offers = {kind: self._offers(name, module, kind) for kind in KINDS}
        except Exception:
            self._manager.unregister(name=name)
            raise
        self.plugins = dict(sorted({**self.plugins, name: Plugin(name, origin, offers)}.items()))
        self._listed.clear()

    def _offers(self, name: str, module: Any, kind: str) -> dict[str, Any]:
        hook = getattr(self._manager.hook, f"proofmass_{kind}")
        own = [impl for impl in hook.get_hookimpls() if impl.plugin_name == name]
        items = [item for impl in own for item in impl.function() or ()]
        if kind == "steps" and not own:
            items = [item for item in vars(module).values() if _is_own_step(item, module)]
        return {_name_of(item): item for item in items}

    def _add_file(self, path: Path, names: Mapping[str, str]) -> None:
        try:
            source = path.read_bytes()
            digest = hashlib.sha256(source).hexdigest()
            name, origin = names.get(digest, path.stem), {"file": path.name, "sha256": digest}
            if name in self.plugins and self.plugins[name].origin == origin:
                return
            module = ModuleType(f"proofmass_local_{digest[:16]}")
            module.__file__ = str(path.absolute())
            sys.modules[module.__name__] = module
            # The bytes that were hashed are the bytes that run: no cached bytecode comes between.
            exec(compile(source, str(path), "exec"), vars(module))
            self.add(name, module, origin)
            self.files.append(path.absolute())
        except _WrongAPIVersion as error:
            self.failures[path.stem] = _why(error)
        except (Exception, SystemExit) as error:
            raise UsageError(
                f"cannot load the plugin {path}",
                _why(error),
                "correct the file, or run again with --debug to see where it fails",
            ) from error

    def all(self, kind: str) -> list[tuple[str, str, Any]]:
        """List name, plugin and item for one kind of offer, by name."""
        if kind not in self._listed:
            found = [
                (name, plugin.name, item)
                for plugin in self.plugins.values()
                for name, item in plugin.offers[kind].items()
            ]
            self._listed[kind] = sorted(found, key=lambda entry: entry[:2])
        return list(self._listed[kind])

    def lookup(self, kind: str, name: str) -> tuple[str, Any]:
        """Give the plugin and the item for ``name`` or ``plugin:name``."""
        owner, _, short = name.strip().rpartition(":")
        offered = self.all(kind)
        matches = [(p, item) for n, p, item in offered if n == short and owner in ("", p)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            choices = " or ".join(f"'{plugin}:{short}'" for plugin, _ in matches)
            raise UsageError(f"several plugins have a {kind[:-1]} '{short}'", f"write {choices}")
        absent = owner and owner not in self.plugins
        raise UsageError(
            f"there is no {kind[:-1]} '{name}'",
            f"install the plugin '{owner}', or pass its file with --plugin"
            if absent
            else suggest(short, [n for n, _, _ in offered]),
            *(f"the plugin '{p}' was skipped: {why}" for p, why in self.failures.items()),
        )

    def step(self, name: str) -> Step:
        """Load a step."""
        plugin, item = self.lookup("steps", name)
        key = (plugin, _name_of(item))
        if key not in self._steps:
            try:
                self._steps[key] = Step.of(resolve(item), plugin)
            except Exception as error:
                raise UsageError(
                    f"the step '{name}' of the plugin '{plugin}' cannot be loaded",
                    f"{type(error).__name__}: {error}",
                    "correct or reinstall that plugin",
                ) from error
        return self._steps[key]

    def renderer(self) -> Renderer | None:
        """Give the renderer, if any plugin has one."""
        return next(self.renderers(), None)

    def renderers(self) -> Iterator[Renderer]:
        """Load the renderers, in the order of their plugins' names."""
        return (resolve(r) for p in self.plugins.values() for r in p.offers["renderers"].values())


def _why(error: BaseException) -> str:
    return str(error) if isinstance(error, _UnusablePlugin) else f"{type(error).__name__}: {error}"


def _is_own_step(item: Any, module: Any) -> bool:
    """Leave out a step that is only imported from another plugin, to be called."""
    if not (callable(item) and hasattr(item, MARK)):
        return False
    return bool(item.__module__.partition(".")[0] == module.__name__.partition(".")[0])


def _name_of(item: Any) -> str:
    if isinstance(item, str):
        return item.rpartition(":")[2]
    return str(getattr(item, "name", None) or getattr(item, "__name__", type(item).__name__))
