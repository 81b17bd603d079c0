"""Finds what each statement defines, and puts the statements in an order in which they can be built."""

from collections.abc import Container, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from sampler_cli.data.columns import Column
from sampler_cli.data.loading import matching_column
from sampler_cli.formula.syntax.statements import Statement, names_in
from sampler_cli.formula.syntax.tree import Index, Name, Slice


def _name_on_left(statement: Statement) -> str | None:
    left = statement.left
    if isinstance(left, Index) and not any(isinstance(item, Slice) for item in left.subscripts):
        left = left.base
    return left.name if isinstance(left, Name) and statement.sign != "+=" else None


def in_dependency_order(
    statements: Sequence[Statement], known: Container[str]
) -> list[tuple[Statement, str | None]]:
    """Each statement with the name that it defines, if any. `known` holds the data and the constants."""
    defining: dict[str, int] = {}
    for position, statement in sorted(enumerate(statements), key=lambda pair: pair[1].sign != "="):
        name = _name_on_left(statement)
        if name is None or (name in known and statement.sign == "~"):
            continue
        if name in known:
            raise statement.refusal(f"'{name}' is already in the data or the constants. Choose another name.")
        first = statements[defining.setdefault(name, position)]
        if first is not statement and first.sign == statement.sign and isinstance(statement.left, Name):
            raise statement.refusal(f"'{name}' is already defined by `{first.text}`. Remove one.")
    defined = {position: name for name, position in defining.items()}

    def needs(position: int) -> list[int]:
        statement = statements[position]
        on_left = [name for name in names_in(statement.left) if name != defined.get(position)]
        return [defining[name] for name in (*on_left, *names_in(statement.right)) if name in defining]

    sorter = TopologicalSorter({position: needs(position) for position in range(len(statements))})
    try:
        sorter.prepare()
    except CycleError as error:
        cycle = " needs ".join(defined[position] for position in reversed(error.args[1]))
        raise statements[min(error.args[1])].refusal(
            f"There is a cycle: {cycle}. To link a vector's own elements, declare it first, as in "
            "x[50] ~ flat(), and then write x[1:] ~ normal(x[:-1], s)."
        ) from None
    order: list[int] = []
    ready = list(sorter.get_ready())
    while ready:  # as near to the written order as can be
        order.append(min(ready))
        ready.remove(order[-1])
        sorter.done(order[-1])
        ready += sorter.get_ready()
    return [(statements[position], defined.get(position)) for position in order]


def data_names(
    statements: Sequence[Statement], columns: Mapping[str, Column], constants: Container[str]
) -> list[str]:
    """The names that may be columns under another spelling.

    One that is drawn and then used is more likely an unknown, unless the headers differ anyway.
    """
    used = {name: None for each in statements for name in names_in(each.right)}
    on_left = {name: None for each in statements for name in names_in(each.left)}
    drawn = {each.left.name for each in statements if isinstance(each.left, Name) and each.sign == "~"}
    defined = {_name_on_left(each) for each in statements} - drawn
    names = [
        name for name in used | on_left if name in columns or (name not in defined and name not in constants)
    ]
    plain = [name for name in names if name in columns or name not in drawn or name not in used]
    return names if any(matching_column(name, columns) for name in plain) else plain
