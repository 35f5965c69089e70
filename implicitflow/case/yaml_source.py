"""Read YAML into plain data, keeping each key's line.

Every scalar stays text, and the schema decides what it means. So `1e-5` is a number where one is
wanted, and a boundary called `on` or `no` keeps its name.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from implicitflow.errors import InputError, Key
from implicitflow.text import fold, plain

MAX_BYTES = 256 * 1024
MAX_NESTING = 20
MAX_VALUES = 20_000
"""Counted after aliases are expanded."""

_QUOTES = str.maketrans({"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'"})


@dataclass
class Source:
    """Where a case's data came from."""

    name: str
    lines: dict[Key, int] = field(default_factory=dict)
    overridden: list[Key] = field(default_factory=list)

    def place(self, key: Key) -> str:
        """`file:line` of the key, or of the nearest key above it that the file has."""
        folded = tuple(map(fold, key))
        if any(folded[: len(path)] == path for path in self.overridden):
            return f"{self.name} (--set)"
        exact = tuple(map(str, key))
        known = (self.lines.get(path[:size]) for size in range(len(key), 0, -1) for path in (exact, folded))
        line = next(filter(None, known), None)
        return f"{self.name}:{line}" if line else self.name

    def locate(self, error: InputError) -> InputError:
        return InputError(error.message, error.key, error.place or self.place(error.key))


class _Loader(yaml.BaseLoader):
    depth = 0

    def scan_plain(self) -> yaml.ScalarToken:
        """Keep `[max(0, x), 0]` as two items: a comma inside parentheses does not end a value."""
        token = super().scan_plain()
        while self.flow_level and self.peek() == "," and token.value.count("(") > token.value.count(")"):
            self.forward()
            self.scan_to_next_token()
            more = super().scan_plain()
            token.value, token.end_mark = f"{token.value}, {more.value}", more.end_mark
        return token

    def scan_to_next_token(self) -> None:
        """Take a tab as a space, except in indentation, where its width is unknown."""
        super().scan_to_next_token()
        while self.peek() == "\t":
            before = self.buffer[max(0, self.pointer - self.column) : self.pointer]
            while self.peek() in " \t":
                self.forward()
            if not (before.strip() or self.flow_level or self.peek() in "#\n\0"):
                raise yaml.MarkedYAMLError(problem="a tab indents this line; use spaces", problem_mark=self.get_mark())
            super().scan_to_next_token()

    def fetch_flow_collection_start(self, token_class: Any) -> None:
        self._check_nesting(self.flow_level)
        super().fetch_flow_collection_start(token_class)

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self._check_nesting(self.depth)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def _check_nesting(self, depth: int) -> None:
        if depth > MAX_NESTING:
            problem = f"the nesting passes the limit of {MAX_NESTING} levels"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())


def read_yaml(text: str, name: str) -> tuple[Any, Source]:
    """Parse one YAML document."""
    source = Source(name)
    text = re.sub(r"(?m)^[ \u00a0]+|\u00a0(?=[ #\[{]|$)|(?<=[:,-])\u00a0", lambda found: plain(found[0]), text)
    text = re.sub(r"(?<=\s)[\u201c\u2018][^\n\"']*?[\u201d\u2019]", lambda found: found[0].translate(_QUOTES), text)
    try:
        root = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, name) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError("this is not YAML text: it holds a control character", place=f"{name}:{line}") from None
    return (None if root is None else _Builder(source).build(root, ())), source


def _syntax_error(error: yaml.MarkedYAMLError, name: str) -> InputError:
    mark = error.problem_mark or error.context_mark
    message = f"this is not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    if "'`'" in str(error.problem):
        message += ". Remove the ``` lines that were pasted with it"
    if "mapping values" in str(error.problem) or "block end" in str(error.problem):
        message += ". Check the indentation, and that a space follows each colon"
    return InputError(message, place=f"{name}:{mark.line + 1}" if mark else name)


@dataclass
class _Builder:
    source: Source
    count: int = 0

    def fail(self, message: str, key: Key, node: yaml.Node) -> InputError:
        return InputError(message, key[:4], f"{self.source.name}:{node.start_mark.line + 1}")

    def build(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self.count += 1
        if self.count > MAX_VALUES:
            raise self.fail(f"with its aliases expanded the file passes the limit of {MAX_VALUES} values", (), node)
        if depth > MAX_NESTING:
            raise self.fail(f"an alias takes the nesting past the limit of {MAX_NESTING} levels", key, node)
        if not re.fullmatch(r"tag:yaml.org,2002:(str|seq|map|int|float|bool|null)", node.tag):
            raise self.fail(f"YAML tags such as '{node.tag}' are not allowed", key, node)
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value.lower() in ("", "~", "null") else node.value
        if isinstance(node, yaml.SequenceNode):
            self.refuse_decimal_comma(node, key)
            return [self.child(item, item, (*key, index), depth) for index, item in enumerate(node.value)]
        return self.mapping(node, key, depth)

    def child(self, label: yaml.Node, node: yaml.Node, key: Key, depth: int) -> Any:
        self.source.lines[tuple(map(str, key))] = label.start_mark.line + 1
        self.source.lines.setdefault(tuple(map(fold, key)), label.start_mark.line + 1)
        return self.build(node, key, depth + 1)

    def mapping(self, node: yaml.Node, key: Key, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for label, value in node.value:
            if not isinstance(label, yaml.ScalarNode):
                raise self.fail("a key must be plain text", key, label)
            if label.value in own:
                first = self.source.lines[tuple(map(str, (*key, label.value)))]
                raise self.fail(f"this key is given twice; the first is on line {first}", (*key, label.value), label)
            if getattr(node, "flow_style", False) and value.value == "" and re.match(r"\d", label.value):
                raise self.fail(f"a comma cuts a number before '{label.value}'; write a decimal point", key, label)
            if label.value != "<<":
                own[label.value] = self.child(label, value, (*key, label.value), depth)
                continue
            for part in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if not isinstance(part, yaml.MappingNode):
                    raise self.fail("'<<' merges only mappings", key, label)
                merged = self.build(part, key, depth + 1) | merged
        return merged | own

    def refuse_decimal_comma(self, node: yaml.Node, key: Key) -> None:
        """In `[0,5, 1]` the unspaced comma among spaced ones is a decimal comma, or too like one."""
        pairs = list(zip(node.value, node.value[1:], strict=False))
        tight = [(a, b) for a, b in pairs if b.start_mark.index - a.end_mark.index == 1]
        if len(tight) < len(pairs):
            for a, b in tight:
                if re.search(r"\d,\d", f"{str(a.value)[-1:]},{str(b.value)[:1]}"):
                    advice = "write a decimal point, or a space after the comma for two values"
                    raise self.fail(f"'{a.value},{b.value}' looks like a decimal comma; {advice}", key, a)
