"""YAML to plain data and back.

Every scalar is read as text, and the schema decides what it means. So `1e5` is a number where a number
is expected, and `no` or `007` stays as written where text is.
"""

import re
from typing import Any

import yaml

from sampler_cli import limits
from sampler_cli.errors import InvalidInput, Key
from sampler_cli.formula.syntax.tokens import NUMBER, plain_signs

_NULLS = ("", "~", "null", "Null", "NULL")


class YamlError(InvalidInput):
    def __init__(self, message: str, line: int, key: Key = ()) -> None:
        super().__init__(message, key)
        self.line = line


class _Loader(yaml.BaseLoader):
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > limits.NESTING:
            problem = f"The config is nested past the limit of {limits.NESTING} levels. Flatten it."
            raise YamlError(problem, self.line + 1)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def load(text: str) -> tuple[Any, dict[Key, int]]:
    """Parses YAML, and returns the data with the line number of every key and list item."""
    text = _with_plain_layout(text)
    try:
        root = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        raise _explained(error, text) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise YamlError("There is a control character here. Save the file as UTF-8 text.", line) from None
    except (OverflowError, ValueError):
        line = text.count("\n", 0, max(text.find("\\U"), 0)) + 1
        raise YamlError("A backslash here starts no valid character. Use single quotes.", line) from None
    reader = _Reader()
    return (None if root is None else reader.value(root, ())), reader.lines


def _with_plain_layout(text: str) -> str:
    """Replaces non-breaking spaces, and full-width spaces and colons, where YAML needs ASCII ones.

    They come from web pages and Chinese keyboards.
    """
    text = re.sub(
        r"(?m)^[ \xa0\u3000]+", lambda run: run[0].replace("\xa0", " ").replace("\u3000", "  "), text
    )
    text = re.sub(r"(?m)^( *(?:- +)?[\w.-]+) *：", r"\1: ", text)
    return re.sub(r"(?<=[:,-])[\xa0\u3000]", " ", text)


def _explained(error: yaml.MarkedYAMLError, text: str) -> YamlError:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    problem = " ".join(filter(None, [error.context, error.problem]))
    if mark is not None and text[mark.index : mark.index + 1] == "\t":
        advice = "YAML does not allow a tab here. Indent with spaces."
    elif "escape" in problem:
        advice = "Inside double quotes a backslash is special. Write a path with / or in single quotes."
    elif mark is not None and "flow" in problem and (element := _element_at(text, mark.index)):
        advice = (
            f"Inside {{...}} or [...] a bracket ends the value, which cuts {element} short. Put the whole"
            f' name or formula in quotes, as in "{element}".'
        )
    elif "：" in "".join(text.splitlines()[max(line - 2, 0) : line]):
        advice = "Write a plain colon and a space after a key, not the full-width '：'."
    else:
        advice = (
            f"This is not valid YAML ({problem}). Check the indentation and the brackets, and put quotes "
            "around a value that holds a colon or starts with a bracket or a backtick."
        )
    return YamlError(advice, line)


def _element_at(text: str, position: int) -> str | None:
    """The name with a subscript, such as x[0], whose opening bracket is at this position."""
    line_start = text.rfind("\n", 0, position) + 1
    name = re.search(r"\b[^\W\d]\w*$", text[line_start:position])
    subscript = re.match(r"\[[^\[\]\n]*\]", text[position:])
    return name[0] + subscript[0] if name and subscript else None


class _Reader:
    """Turns YAML's nodes into plain data, and records the line of each key."""

    def __init__(self) -> None:
        self.lines: dict[Key, int] = {}
        self.values = 0
        self.most_values = limits.CONFIG_VALUES.value

    def value(self, node: yaml.Node, key: Key) -> Any:
        self.values += 1
        if self.values > self.most_values:
            limits.CONFIG_VALUES.enforce(self.values, "Use fewer aliases", key[:2])
        if len(key) > limits.NESTING:
            raise YamlError("An alias contains itself. Remove it.", _line(node), key[:2])
        if node.tag.startswith(("!", "tag:yaml.org,2002:python")):
            raise YamlError("A config is plain data and takes no tags. Remove the tag.", _line(node), key)
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            node.value = [part for item in node.value for part in _split_at_wide_commas(node, item)]
            for position, item in enumerate(node.value):
                self.lines[*key, position] = _line(item)
                _refuse_split_call(node, item, key)
            return [self.value(item, (*key, position)) for position, item in enumerate(node.value)]
        if getattr(node, "style", None) == "|":
            self.lines |= {
                (*key, offset): _line(node) + 1 + offset for offset in range(node.value.count("\n") + 1)
            }
        if getattr(node, "style", None):
            return node.value
        if node.value in (".nan", ".NaN", ".NAN"):
            return "nan"
        return None if node.value in _NULLS else re.sub(r"^“([^“”]*)”$", r"\1", node.value)

    def mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in node.value:
            if not isinstance(name_node, yaml.ScalarNode):
                raise YamlError("A key must be a plain name.", _line(name_node), key)
            name = name_node.value
            parts = value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]
            if name == "<<" and all(isinstance(part, yaml.MappingNode) for part in parts):
                for part in reversed(parts):  # in YAML's merge, the earlier mapping wins
                    merged |= (taken := self.value(part, (*key, name)))
                    self.lines |= {
                        (*key, each): self.lines[*key, name, each] for each in taken if each not in own
                    }
                continue
            if name in own:
                problem = f"'{name}' is given twice, first on line {self.lines[*key, name]}. Remove one."
                raise YamlError(problem, _line(name_node), (*key, name))
            self.lines[*key, name] = _line(name_node)
            _refuse_split_call(node, value_node, (*key, name))
            own[name] = self.value(value_node, (*key, name))
        return merged | own


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def _split_at_wide_commas(parent: yaml.SequenceNode, item: yaml.Node) -> list[yaml.Node]:
    is_plain = parent.flow_style and isinstance(item, yaml.ScalarNode) and not item.style
    if not is_plain or "，" not in item.value or re.search("[(（【]", item.value):
        return [item]
    return [
        yaml.ScalarNode(item.tag, part.strip(), item.start_mark)
        for part in item.value.split("，")
        if part.strip()
    ]


def _refuse_split_call(parent: yaml.CollectionNode, child: yaml.Node, key: Key) -> None:
    """Raises if a comma in a flow collection has cut an unquoted call such as normal(0, 1) in two."""
    plain = isinstance(child, yaml.ScalarNode) and not child.style
    if parent.flow_style and plain and (text := plain_signs(child.value)).count("(") > text.count(")"):
        raise YamlError(
            f"Inside {{...}} or [...] a comma ends the value, which cuts '{child.value}' short. "
            f'Put the whole formula in quotes: "{child.value}, ...)".',
            _line(child),
            key,
        )


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        """Numbers that were read as text go back out unquoted."""
        if re.fullmatch(rf"[-+]?{NUMBER}", text):
            tag = self.resolve(yaml.ScalarNode, text, (True, False))  # type: ignore[no-untyped-call]
            return self.represent_scalar(tag, text)
        return self.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)

    def represent_items(self, items: list[Any]) -> yaml.Node:
        inline = not any(isinstance(item, dict) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=inline)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)


def dump(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)
