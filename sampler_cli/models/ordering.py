"""Finds what each statement defines, and puts the statements in an order in which they can be built."""

from collections.abc import Container, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Literal, NamedTuple

from sampler_cli.data.columns import Column
from sampler_cli.data.loading import matching_column
from sampler_cli.formula.syntax.statements import DERIVATIVE, TIME, Statement
from sampler_cli.formula.syntax.tree import Call, Index, Name, Slice
from sampler_cli.formula.syntax.walking import calls_in, names_in


class Block(NamedTuple):
    """Statements that are built together, with the names that they define. Most blocks have one statement."""

    kind: Literal["statement", "recurrence", "ode"]
    statements: tuple[Statement, ...]
    names: tuple[str, ...]

    def reads(self, functions: Container[str]) -> list[str]:
        """The names that it needs. Of those that it calls, only these are the model's own."""
        names = []
        for statement in self.statements:
            trees = statement.formulas
            if statement.sign == "~" and isinstance(right := statement.right, Call):
                trees = [statement.left, *right.arguments, *right.keywords.values()]
            names += [name for tree in trees for name in calls_in(tree) if name in functions]
            is_timed = self.kind == "ode" and not isinstance(statement.left, Call)
            names += [name for name in statement.names if not (is_timed and name == TIME)]
        own = set(self.names)
        if self.kind == "statement":  # it may not use what it defines
            own -= set(names_in(self.statements[0].right))
        return [name for name in dict.fromkeys(names) if name not in own]


def _name_on_left(statement: Statement) -> str | None:
    left = statement.left
    if isinstance(left, Index) and (
        statement.sign == "=" or not any(isinstance(item, Slice) for item in left.subscripts)
    ):
        left = left.base
    if isinstance(left, Call) and statement.sign == "=":
        return left.name
    return left.name if isinstance(left, Name) and statement.sign != "+=" else None


def _form(statement: Statement) -> str:
    """How it defines its name: by its sign, or as a value, an element or an ODE's start."""
    if statement.sign != "=":
        return statement.sign
    return {Name: "value", Index: "element", Call: "start"}[type(statement.left)]


def _definitions(statements: Sequence[Statement], known: Container[str]) -> dict[str, list[Statement]]:
    """The statements that define each name. A further ~ on a name is a term, and defines nothing."""
    found: dict[str, list[Statement]] = {}
    for statement in sorted(statements, key=lambda each: each.sign == "~"):
        name = _name_on_left(statement)
        if name is None or (name in known and statement.sign == "~"):
            continue
        if name in known:
            raise statement.refusal(f"'{name}' is already in the data or the constants. Choose another name.")
        own = found.setdefault(name, [])
        forms = sorted(map(_form, [*own, statement]))
        if len(forms) == 1 or set(forms) == {"element"} or forms == [DERIVATIVE, "start"]:
            own.append(statement)
        elif statement.sign == "~" and forms[0] == "element":
            raise statement.refusal(
                f"'{name}' is already computed by `{own[0].text}`, so it cannot be drawn too. For a random"
                f" series, draw its steps, as in z[n] ~ normal(0, 1), and add z[t] in the rule."
            )
        elif statement.sign != "~" or (own[0].sign == "~" and isinstance(statement.left, Name)):
            raise statement.refusal(f"'{name}' is already defined by `{own[0].text}`. Remove one.")
    for name, (first, *others) in found.items():
        if _form(first) == "start" and not others:
            raise first.refusal(
                f"This would be the starting value of an ODE, but there is no d{name}/dt. Add it. A model"
                " cannot define functions."
            )
    return found


def _reachable(start: str, links: Mapping[str, Iterable[str]]) -> set[str]:
    found, pending = {start}, [start]
    while pending:
        new = [name for name in links[pending.pop()] if name in links and name not in found]
        found.update(new)
        pending += new
    return found


def _joined(
    kind: Literal["recurrence", "ode"], groups: Iterable[set[str]], definitions: Mapping[str, list[Statement]]
) -> list[Block]:
    blocks = []
    for group in dict.fromkeys(map(frozenset, groups)):
        names = tuple(name for name in definitions if name in group)
        blocks.append(Block(kind, tuple(each for name in names for each in definitions[name]), names))
    return blocks


def _recurrences(definitions: Mapping[str, list[Statement]]) -> list[Block]:
    """A block for each set of recurrences that need each other."""
    links = {
        name: [used for each in own for used in each.names]
        for name, own in definitions.items()
        if _form(own[0]) == "element"
    }
    reach = {name: _reachable(name, links) for name in links}
    return _joined(
        "recurrence",
        ({other for other in reach[name] if name in reach[other]} for name in links),
        definitions,
    )


def _systems(definitions: Mapping[str, list[Statement]], known: Container[str]) -> list[Block]:
    """A block for each system of ODEs: the linked states, and the named parts of their derivatives."""
    states = {name for name, own in definitions.items() if DERIVATIVE in map(_form, own)}
    links = {
        name: [used for each in own if _form(each) != "start" for used in names_in(each.right)]
        for name, own in definitions.items()
        if name in states or (states and _form(own[0]) == "value")
    }
    is_time = TIME not in known and TIME not in definitions

    def changes(name: str) -> bool:
        reached = _reachable(name, links)
        return bool(reached & states) or (is_time and any(TIME in links[each] for each in reached))

    members = {name for state in states for name in _reachable(state, links) if changes(name)}
    both_ways = {
        name: [other for other in members if other in links[name] or name in links[other]] for name in members
    }
    blocks = _joined(
        "ode", (_reachable(name, both_ways) for name in definitions if name in members), definitions
    )
    return [block._replace(statements=_parts_in_order(block.statements, links)) for block in blocks]


def _parts_in_order(statements: Sequence[Statement], links: Mapping[str, list[str]]) -> tuple[Statement, ...]:
    parts = {str(_name_on_left(each)): each for each in statements if _form(each) == "value"}
    try:
        order = list(
            TopologicalSorter({name: set(links[name]) & parts.keys() for name in parts}).static_order()
        )
    except CycleError as error:
        cycle = " needs ".join(reversed(error.args[1]))
        raise parts[error.args[1][0]].refusal(f"There is a cycle: {cycle}. Remove one link.") from None
    return (*map(parts.__getitem__, order), *(each for each in statements if _form(each) != "value"))


def in_dependency_order(statements: Sequence[Statement], known: Container[str]) -> list[Block]:
    """The blocks, each after those that it reads. `known` holds the data and the constants."""
    definitions = _definitions(statements, known)
    together = [*_recurrences(definitions), *_systems(definitions, known)]
    block_of = {id(statement): block for block in together for statement in block.statements}
    defined = {id(own[0]): name for name, own in definitions.items()}
    blocks: list[Block] = []
    for statement in statements:
        if (block := block_of.get(id(statement))) is None:
            names = (defined[id(statement)],) if id(statement) in defined else ()
            blocks.append(Block("statement", (statement,), names))
        elif not any(block is each for each in blocks):
            blocks.append(block)
    defining = {name: position for position, block in enumerate(blocks) for name in block.names}
    functions = {name for block in blocks if block.kind == "ode" for name in block.names}
    sorter = TopologicalSorter(
        {
            position: [defining[name] for name in block.reads(functions) if name in defining]
            for position, block in enumerate(blocks)
        }
    )
    try:
        sorter.prepare()
    except CycleError as error:
        raise _cycle(
            [blocks[position] for position in reversed(error.args[1])], blocks[min(error.args[1])]
        ) from None
    order: list[int] = []
    ready = list(sorter.get_ready())
    while ready:  # as near to the written order as can be
        order.append(min(ready))
        ready.remove(order[-1])
        sorter.done(order[-1])
        ready += sorter.get_ready()
    return [blocks[position] for position in order]


def _cycle(members: Sequence[Block], first: Block) -> Exception:
    fix = (
        "Whatever a recurrence both uses and feeds needs a rule of its own, with the same range."
        if any(block.kind == "recurrence" for block in members)
        else "To link a vector's own elements, declare it first, as in x[50] ~ flat(), and then write"
        " x[1:] ~ normal(x[:-1], s)."
    )
    return first.statements[0].refusal(
        f"There is a cycle: {' needs '.join(block.names[0] for block in members)}. {fix}"
    )


def data_names(
    statements: Sequence[Statement], columns: Mapping[str, Column], constants: Container[str]
) -> list[str]:
    """The names that may be columns under another spelling.

    One that is drawn and then used is more likely an unknown, unless the headers differ anyway.
    """
    mentioned = {name for each in statements for name in each.names}
    used = {name: None for each in statements for tree in each.formulas[1:] for name in names_in(tree)}
    on_left = {name: None for each in statements for name in names_in(each.left)}
    drawn = {each.left.name for each in statements if isinstance(each.left, Name) and each.sign == "~"}
    defined = {_name_on_left(each) for each in statements} - drawn
    names = [
        name
        for name in used | on_left
        if name in mentioned and (name in columns or (name not in defined and name not in constants))
    ]
    plain = [name for name in names if name in columns or name not in drawn or name not in used]
    return names if any(matching_column(name, columns) for name in plain) else plain
