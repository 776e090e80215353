"""Problems, kernels and estimators by name, from plugins that load on first use."""

import functools
import importlib
import inspect
import warnings
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any

import pluggy

from rarekit._validation import suggest

hookimpl = pluggy.HookimplMarker("rarekit")
_hookspec = pluggy.HookspecMarker("rarekit")

_KINDS = ("problems", "kernels", "estimators")
_Factories = dict[str, Callable[..., Any]]


class _Hooks:
    @_hookspec
    def rarekit_problems(self) -> _Factories | None:
        """Return problem factories by name."""

    @_hookspec
    def rarekit_kernels(self) -> _Factories | None:
        """Return kernel factories by name."""

    @_hookspec
    def rarekit_estimators(self) -> _Factories | None:
        """Return estimator factories by name."""


def get_problem(name: str, /, **params: Any) -> Any:
    """Build the problem registered as `name`, with the given parameters."""
    return _build("problems", name, params)


def get_kernel(name: str, /, **params: Any) -> Any:
    """Build the kernel registered as `name`, with the given parameters."""
    return _build("kernels", name, params)


def get_estimator(name: str, /, **params: Any) -> Any:
    """Build the estimator registered as `name`, with the given parameters."""
    return _build("estimators", name, params)


def list_plugins() -> dict[str, dict[str, str]]:
    """Return the "problems", "kernels" and "estimators", each a dict from name to its plugin."""
    return {
        kind: {name: plugin for name, (plugin, _) in sorted(entries.items())}
        for kind, entries in _catalogue().items()
    }


def factory_of(kind: str, name: str) -> Callable[..., Any]:
    entries = _catalogue()[kind]
    if isinstance(name, str) and name in entries:
        return entries[name][1]
    for _, factory in entries.values():
        if isinstance(factory, type) and factory.__name__ == name:
            return factory
    raise ValueError(
        f"unknown {kind[:-1]} {name!r}{suggest(name, entries)}; "
        f"the installed {kind} are {', '.join(sorted(entries))}"
    )


def _build(kind: str, name: str, params: dict[str, Any]) -> Any:
    factory = factory_of(kind, name)
    signature = inspect.signature(factory)
    try:
        signature.bind(**params)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise TypeError(f"{kind[:-1]} {name!r}: {error}; its parameters are {known}") from None
    return factory(**params)


@functools.cache
def _catalogue() -> dict[str, dict[str, tuple[str, Callable[..., Any]]]]:
    """Return, for each kind and name, the plugin and its factory. The first to claim one wins."""
    loaders: list[tuple[str, Callable[[], Any]]]
    loaders = [("rarekit", lambda: importlib.import_module("rarekit._builtins"))]
    entry_points = sorted(
        metadata.entry_points(group="rarekit"),
        key=lambda point: (getattr(point.dist, "name", "") != "rarekit", point.name),
    )
    loaders += [(point.name, point.load) for point in entry_points]
    catalogue: dict[str, dict[str, Any]] = {kind: {} for kind in _KINDS}
    for plugin, load in loaders:
        try:
            offered = _offered_by(plugin, load())
        except Exception as error:
            _warn(f"The rarekit plugin {plugin!r} failed to load: {type(error).__name__}: {error}")
            continue
        for kind, name, factory in offered:
            owner, first = catalogue[kind].setdefault(name, (plugin, factory))
            if first is not factory:
                catalogue[kind][f"{plugin}:{name}"] = (plugin, factory)
                _warn(
                    f"The plugins {owner!r} and {plugin!r} both offer the {kind[:-1]} {name!r}. "
                    f"The name means the first; ask for '{plugin}:{name}' to get the second."
                )
    return catalogue


def _offered_by(plugin: str, module: Any) -> list[tuple[str, str, Callable[..., Any]]]:
    manager = pluggy.PluginManager("rarekit")
    manager.add_hookspecs(_Hooks)
    manager.register(module, plugin)
    hooks = [f"rarekit_{kind}" for kind in _KINDS]
    for caller in manager.get_hookcallers(module) or ():
        if not caller.has_spec():
            _warn(
                f"The rarekit plugin {plugin!r} has the unknown hook {caller.name!r}"
                f"{suggest(caller.name, hooks)}; the hooks are {', '.join(hooks)}."
            )
    offered = []
    for kind, hook in zip(_KINDS, hooks, strict=True):
        caller = getattr(manager.hook, hook)
        if hasattr(module, hook) and not caller.get_hookimpls():
            _warn(f"The rarekit plugin {plugin!r} must mark {hook} with @rarekit.hookimpl.")
        for factories in caller():
            if not isinstance(factories, Mapping) or not all(
                isinstance(name, str) and callable(factory) for name, factory in factories.items()
            ):
                raise TypeError(f"{hook} must return a dict from name to factory")
            offered += [(kind, name, factory) for name, factory in factories.items()]
    return offered


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=2)
