"""Read the setting `types`: the types of span that are wanted, each with any description."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_FORMS = "Give 'types=[DRUG,DISEASE]', 'types={DRUG:a medicine}', or a YAML file of either."


def read_types(setting: Any) -> dict[str, str]:
    """Give each type with its description, which may be empty.

    Args:
        setting: A list of types, a mapping from a type to its description, or the path of a YAML
            file of either.
    """
    if setting is None:
        raise NeurotagError(f"types is not set. {_FORMS}")
    where = "types"
    if isinstance(setting, str | PathLike):
        where, setting = str(setting), _read_file(Path(setting).expanduser())
    items = setting if isinstance(setting, list | tuple) else [setting]
    if not setting or not isinstance(setting, list | tuple | Mapping):
        raise NeurotagError(f"{where} holds no list or mapping of types. {_FORMS}")

    types: dict[str, str] = {}
    for item in items:
        for name, description in item.items() if isinstance(item, Mapping) else [(item, None)]:
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise NeurotagError(f"{where}: {quoted(name)} is no name for a type. {_FORMS}")
            if not isinstance(description, str | None):
                raise NeurotagError(f"{where}: the description of {name} must be one text.")
            if name.strip() in types:
                raise NeurotagError(f"{where} lists {name} twice. Remove one.")
            types[name.strip()] = " ".join((description or "").split())
    return types


def _read_file(path: Path) -> Any:
    try:
        # This loader keeps every value as text, so that a type called NO does not become false.
        return yaml.load(path.read_text(encoding="utf-8-sig"), yaml.BaseLoader)
    except OSError as error:
        raise NeurotagError(f"types={path} cannot be read: {error.strerror}. {_FORMS}") from None
    except UnicodeDecodeError:
        raise NeurotagError(f"{path} is not UTF-8. Save it in that encoding.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        raise NeurotagError(
            f"{path}{line}: this is not valid YAML. Put quotes around a description with a colon."
        ) from None
