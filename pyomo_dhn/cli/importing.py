"""The `import` command. Each format has a module that adds its own arguments."""

from typing import Any

from . import import_gis, import_peers


def add_formats(formats: Any) -> None:
    import_gis.add_command(formats)
    import_peers.add_commands(formats)
