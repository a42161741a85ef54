"""Read rules from YAML, from a plain list of terms, or from spaCy's patterns.jsonl."""

import difflib
import json
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import regex
import yaml

from neurotag.annotators.file_names import LISTS, PATTERNS, YAML
from neurotag.annotators.identifiers import BUILTINS, is_phone_region
from neurotag.annotators.rules import Rule, RuleSet, compiled
from neurotag.annotators.token_patterns import checked_pattern
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_WAYS = ("regex", "terms", "builtin", "patterns")
_ADD_KEYS = ("type", *_WAYS, "ignore_case", "region")
_NEVER_KEYS = ("type", "regex", "terms", "ignore_case")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_rules(name: str | os.PathLike[str]) -> RuleSet:
    """Read a file of rules, and any files that it names."""
    if not isinstance(name, str | os.PathLike):
        raise NeurotagError(f"Rules are named by their file's path, not {quoted(name)}.")
    path = Path(name).expanduser()
    if path.suffix.lower() in YAML:
        return _RulesFile(path).rules()
    if path.suffix.lower() in PATTERNS:
        return RuleSet([Rule(path.name, patterns=_patterns(path))], [], repeat=False)
    if path.suffix.lower() not in LISTS:
        raise NeurotagError(
            f"{path} is no file of rules. Name a .yaml file, a list of terms in a .txt file, or "
            "spaCy's patterns in a .jsonl file."
        )
    by_type: dict[str, list[str]] = {}
    for where, line in _lines(path):
        term, _, kind = line.partition("\t")
        kind = _checked_type(kind.strip() or "_".join(path.stem.upper().split()), where)
        by_type.setdefault(kind, []).append(term)
    return RuleSet([Rule(path.name, kind, terms=own) for kind, own in by_type.items()], [], False)


def _text(path: Path) -> str:
    try:
        content = path.read_bytes()
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except OSError as error:
        raise NeurotagError(f"{path}: cannot be read ({error.strerror}).") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise NeurotagError(f"{path}, line {line}: this is not UTF-8. Save it as that.") from None


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    """Yield the place and the text of each line that is not blank."""
    text, name = _text(path), str(path)
    if not text.strip():
        raise NeurotagError(f"{path} is empty, so it would find nothing.")
    for number, line in enumerate(regex.split(r"\r\n?|\n", text), 1):
        if line := line.strip():
            yield f"{name}, line {number}", line


def _patterns(path: Path) -> list[dict[str, Any]]:
    patterns = []
    for where, line in _lines(path):
        try:
            patterns.append(checked_pattern(json.loads(line)))
        except json.JSONDecodeError as error:
            raise NeurotagError(f"{where}: this is not JSON ({error.msg}).") from None
        except NeurotagError as error:
            raise NeurotagError(f"{where}: {error}") from None
        _checked_type(patterns[-1]["label"], where)
    return patterns


def _checked_type(kind: str, where: str) -> str:
    if not kind.strip() or not kind.isprintable() or kind == "O":
        raise NeurotagError(f"{where}: this cannot be a span's type. Give a name such as PER.")
    return kind


class _RulesFile:
    """Reads YAML node by node, so that an error has its line, and a term such as NO stays text."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def rules(self) -> RuleSet:
        try:
            top = yaml.compose(_text(self._path), _LOADER)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise NeurotagError(
                f"{self._path}, line {line}: this is not YAML ({error.problem}). Put a regex in "
                "single quotes."
            ) from None
        except yaml.YAMLError:
            raise NeurotagError(f"{self._path} holds characters that YAML may not.") from None
        if top is None:
            raise NeurotagError(f"{self._path} is empty. Give it add:, never: or repeat:.")
        given = self._mapping(top, ("add", "never", "repeat"))
        add = [self._rule(node, _ADD_KEYS) for node in self._items(given.get("add"))]
        never = [self._rule(node, _NEVER_KEYS) for node in self._items(given.get("never"))]
        repeat = given.get("repeat")
        if isinstance(repeat, yaml.SequenceNode):
            return RuleSet(add, never, self._strings(repeat))
        return RuleSet(add, never, self._flag(repeat, "true, false or a list of types"))

    def _rule(self, node: Any, keys: Collection[str]) -> Rule:
        given, ways = self._mapping(node, keys), [way for way in _WAYS if way in keys]
        if len(chosen := [way for way in ways if way in given]) != 1:
            raise self._error(node, f"a rule needs exactly one of {', '.join(ways)}.")
        [way], value = chosen, given[chosen[0]]
        if "type" not in given and keys is _ADD_KEYS and way != "patterns":
            raise self._error(node, "this rule has no type. Add one, as in type: PER.")
        unused = {"builtin": ["ignore_case"], "patterns": ["ignore_case", "type"]}.get(way, [])
        for key in unused + ([] if value.value == "phone" and way == "builtin" else ["region"]):
            if key in given:
                raise self._error(given[key], f"{key} does nothing in this rule. Take it out.")
        kind = given.get("type")
        return Rule(
            f"{self._path.name}, line {node.start_mark.line + 1}",
            "" if kind is None else _checked_type(self._string(kind), self._where(kind)),
            self._flag(given.get("ignore_case"), "true or false"),
            self._regions(given.get("region")),
            regex=self._regex(value) if way == "regex" else None,
            terms=self._terms(value) if way == "terms" else None,
            builtin=self._choice(value, BUILTINS) if way == "builtin" else None,
            patterns=_patterns(self._file(value)) if way == "patterns" else None,
        )

    def _regex(self, node: Any) -> str:
        pattern = self._string(node)
        try:
            compiled(pattern, ignore_case=False)
        except regex.error as error:
            raise self._error(node, f"this regex cannot be read: {error}.") from None
        if "\b" in pattern:
            raise self._error(node, "in double quotes \\b is a backspace. Use single quotes.")
        return pattern

    def _terms(self, node: Any) -> list[str]:
        if isinstance(node, yaml.SequenceNode):
            return self._strings(node)
        lines = list(_lines(self._file(node)))
        for where, line in lines:
            if "\t" in line:
                raise NeurotagError(f"{where}: this has a tab. Give one term on each line.")
        return [line for _, line in lines]

    def _regions(self, node: Any) -> list[str]:
        codes = [node] if isinstance(node, yaml.ScalarNode) else self._items(node)
        for code in codes:
            if not is_phone_region(self._string(code).upper()):
                raise self._error(code, f"{quoted(code.value)} is no region, such as ES or GB.")
        return [code.value.upper() for code in codes]

    def _file(self, node: Any) -> Path:
        path = self._path.parent / os.path.expanduser(self._string(node))
        if not os.path.isfile(path):
            raise self._error(
                node, "there is no such file beside this one. Name one, or write terms: [a, b]."
            )
        return path

    def _mapping(self, node: Any, keys: Collection[str]) -> dict[str, Any]:
        if not isinstance(node, yaml.MappingNode):
            raise self._error(node, f"this must be a mapping, with keys among {', '.join(keys)}.")
        given = {}
        for key, value in node.value:
            if self._choice(key, keys) in given:
                raise self._error(key, f"{key.value} is given twice. Join the two.")
            given[key.value] = value
        return given

    def _choice(self, node: Any, choices: Collection[str]) -> str:
        if (name := self._string(node)) not in choices:
            near = "".join(
                f" Did you mean {n}?" for n in difflib.get_close_matches(name, choices, 1)
            )
            raise self._error(node, f"{quoted(name)} is not one of {', '.join(choices)}.{near}")
        return name

    def _items(self, node: Any) -> list[Any]:
        if node is None or node.tag.endswith(":null"):
            return []
        if not isinstance(node, yaml.SequenceNode):
            raise self._error(node, "this must be a list, with a dash before each item.")
        return node.value

    def _strings(self, node: Any) -> list[str]:
        return list(map(self._string, self._items(node)))

    def _string(self, node: Any) -> str:
        if not isinstance(node, yaml.ScalarNode) or not node.value.strip():
            raise self._error(node, "this must be some text. If it is, put it in single quotes.")
        return node.value

    def _flag(self, node: Any, wanted: str) -> bool:
        if node is not None and not node.tag.endswith(":bool"):
            raise self._error(node, f"this must be {wanted}.")
        return node is not None and yaml.SafeLoader.bool_values[node.value.lower()]

    def _where(self, node: Any) -> str:
        return f"{self._path}, line {node.start_mark.line + 1}"

    def _error(self, node: Any, problem: str) -> NeurotagError:
        return NeurotagError(f"{self._where(node)}: {problem}")
