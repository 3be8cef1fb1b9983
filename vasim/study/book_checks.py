"""What is checked alike of every kind of book."""

from collections.abc import Collection

from vasim.core.errors import RowError, StudyError
from vasim.core.spec import suggestion
from vasim.inputs.books import BookTable
from vasim.inputs.tables import column_name
from vasim.study.book import Book

HIGHEST_PLAIN_FEE = 0.1
"""Above this a fee without a percent sign may be a percentage all the same."""
MOST_FAULTS_SHOWN = 100
_MOST_GROUPS = 50


def refuse_rows(faults: list[str], count: int, groups: int) -> None:
    """Raise one error with the first `faults` of so many, if there are any; or if there are too many groups."""
    if count > MOST_FAULTS_SHOWN:
        faults = [*faults[:MOST_FAULTS_SHOWN], f"and {count - MOST_FAULTS_SHOWN:,} more lines have faults"]
    if faults:
        raise StudyError("\n".join(faults))
    if groups > _MOST_GROUPS:
        raise StudyError(f"group_by gives {groups} groups; the limit is {_MOST_GROUPS}")


def check_lives_are_known(book: Book, table: BookTable, has_policyholder: bool) -> None:
    if book.mortality and "sex" not in table.texts:
        raise StudyError(
            "has no column 'sex' to choose from [book.mortality] by; add one or name it in [book.columns], "
            "or give one table for all in [policyholder]"
        )
    if book.mortality and not (has_policyholder or "age" in table.numbers):
        raise StudyError("has neither a column 'age' nor a 'birth_date', and the study has no [policyholder]")


def idle_columns(book: Book, table: BookTable, has_lives: bool) -> list[str]:
    """A warning, if the file tells of lives and the study has no use for that."""
    idle = [] if book.mortality else ["sex", "joint_sex"]
    if not has_lives:
        idle += ["age", "birth_date", "joint_age", "joint_birth_date"]
    idle = [name for name in idle if name in table.used and table.used[name] != table.used.get("group")]
    return [f"without mortality tables these columns have no effect: {', '.join(idle)}"] if idle else []


def table_of(sex: str, tables: Collection[str]) -> str:
    """The name in `[book.mortality]` that a row gives, in full or by its first letter."""
    found = [name for name in tables if sex and column_name(sex) in (column_name(name), column_name(name)[0])]
    if len(found) != 1:
        raise RowError("sex", f"{sex!r} is not in [book.mortality]; {suggestion(sex, tables)}")
    return found[0]
