"""`rarekit list`: show what is installed."""

import inspect
from typing import Any

from rarekit._cli import report
from rarekit._registry import factory_of, list_plugins


def add_to(commands: Any) -> None:
    parser = commands.add_parser("list", help="show the problems, kernels and estimators")
    parser.set_defaults(handler=_list)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _list(arguments: Any) -> int:
    with report.collected_warnings():
        plugins = list_plugins()
    if arguments.json:
        report.print_json(plugins)
        return 0
    width = max(len(name) for names in plugins.values() for name in names)
    for kind, names in plugins.items():
        print(f"{kind}:")
        for name in names:
            summary = (inspect.getdoc(factory_of(kind, name)) or "").partition("\n")[0]
            print(f"  {name:<{width}}  {summary}".rstrip())
    return 0
