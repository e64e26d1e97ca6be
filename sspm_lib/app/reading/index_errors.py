"""Find the column of standard errors that belongs to an index, where no flag names it."""

from collections.abc import Mapping

from sspm_lib.app.reading import names
from sspm_lib.app.reading.columns import Column, Layout
from sspm_lib.app.reading.names import Role
from sspm_lib.app.reading.options import Question, flag


def by_position(
    index: Column, indices: list[Column], third: Layout, tables: Mapping[Layout, list[Column]]
) -> Column:
    """An index's errors in a table of their own, whose columns are in the order of the indices.

    Args:
        index: The index whose errors are sought.
        indices: All the indices in use.
        third: The table of errors.
        tables: The stock's columns in each table.
    """
    ours, theirs = tables[index.layout], tables[third]
    used = [ours.index(column) for column in indices if column in ours]
    if len(ours) != len(theirs):
        problem = f"has {len(theirs)} columns of errors for the {len(ours)} indices"
        cure = "They match by position, unless --index and --se name them."
        raise Question(f"{third.label} {problem}. {cure}", {flag("se", "-"): "use no errors"})
    index_names = [column.name for column in ours]
    error_names = [column.name for column in theirs]
    if index_names != error_names and sorted(index_names) == sorted(error_names):
        ways = {"match by name": ours, "match by position, as JABBA does": theirs}
        readings = {flag("se", *(it[at].name for at in used)): way for way, it in ways.items()}
        raise Question(f"{third.label} lists the indices in another order.", readings)
    return theirs[ours.index(index)]


def beside(index: Column, table: list[Column]) -> Column | None:
    """An index's errors in its own table: under its name, or else next to it with no name."""
    near = [c for c in table if c.label in (index.label, c.title)]
    errors = [c for c in near if names.role(c.title) is Role.ERROR and c.role is Role.ERROR]
    errors = [c for c in errors if names.role(names.subject(c.title)) is not Role.CATCH]
    own = [errors[at] for at in names.namesakes(index.title, [c.title for c in errors])]
    alone = [c for c in near if c.role is Role.INDEX] == [index]
    for error in () if own else errors:
        about = names.subject(error.title).replace(" ", "")
        after = next((c for c in near if c.at == error.at - 1), index)
        placed = error.at == index.at + 1 or (alone and (about or after.role is not Role.CATCH))
        if placed and about in "".join(names.words(index.title)):
            own.append(error)
    return min(own, key=lambda c: (c.at != index.at + 1, c.at), default=None)
