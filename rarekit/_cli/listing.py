"""`rarekit list`."""

import json
from typing import Any

from rarekit._cli.options import Handler
from rarekit._cli.report import collected_warnings, summary_of
from rarekit._registry import factory_of, list_plugins


def listing(parser: Any) -> Handler:
    """Show the problems, kernels, estimators and commands."""
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    return _list


def _list(arguments: Any) -> int:
    with collected_warnings():
        plugins = list_plugins()
    if arguments.json:
        print(json.dumps(plugins, indent=2))
        return 0
    width = max(len(name) for names in plugins.values() for name in names)
    for kind, names in plugins.items():
        print(f"{kind}:")
        for name in names:
            print(f"  {name:<{width}}  {summary_of(factory_of(kind, name))}".rstrip())
    return 0
