"""The base of every table in a study, and the kinds of number that they hold."""

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NoReturn, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from vasim.core.help_pages import page_of, signature_of
from vasim.core.messages import faults_of

_Value = TypeVar("_Value")


def refuse(key: str, message: str) -> NoReturn:
    """Fail a validator, blaming `key`, which is relative to the table being validated."""
    raise PydanticCustomError("refused", "{message}", {"key": key, "message": message})


def refuse_all(faults: Mapping[str, str]) -> None:
    """As `refuse`, for every key that has a fault, if any has."""
    if faults:
        raise _refusal(faults)


def _refusal(faults: Mapping[str, str]) -> ValidationError:
    details = [
        InitErrorDetails(type=PydanticCustomError("refused", "{message}", {"message": fault}), loc=(key,), input=None)
        for key, fault in faults.items()
    ]
    return ValidationError.from_exception_data("study", details)


def suggestion(word: object, known: Iterable[str]) -> str:
    """Name the nearest valid word, or all of them when none is near."""
    known = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), [name.lower() for name in known], n=1)
    if nearest:
        return f"did you mean {next(name for name in known if name.lower() == nearest[0])!r}?"
    return choices(known)


def choices(known: Iterable[str]) -> str:
    return "choose from " + ", ".join(map(repr, known))


def with_article(name: str) -> str:
    """Such as "a gmmb" or "an annuity"."""
    return f"an {name}" if name[:1] in tuple("aeio") else f"a {name}"


def plain(value: Any) -> Any:
    """Turn NumPy scalars and arrays into the Python values that a study file would hold."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _WithHelp(ModelMetaclass):
    """Makes `help` show a page about the table, and not the hundreds of lines that every pydantic model inherits."""

    def __dir__(cls) -> list[str]:
        users_own = [
            each
            for each in cls.__mro__
            if each.__module__.split(".")[0] not in ("vasim", "pydantic", "builtins", "abc")
        ]
        return [*getattr(cls, "public_methods", ()), *(name for each in users_own for name in vars(each))]

    __doc__ = property(page_of, vars(type)["__doc__"].__set__)
    __signature__ = property(signature_of, lambda cls, its_own: None)


class Spec(BaseModel, metaclass=_WithHelp):
    """A frozen, validated table of a study."""

    public_methods: ClassVar[tuple[str, ...]] = ()
    """Besides its keys, only these are promised to users."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        known = {key: plain(value) for key, value in table.items() if key in cls.model_fields}
        if len(known) == len(table):
            return known
        unknown = [key for key in table if key not in known]
        faults = {str(key): f"unknown key; {suggestion(key, cls.model_fields)}" for key in unknown}
        # The other keys are checked too, so that one run shows all that is wrong.
        try:
            cls.model_validate(known)
        except ValidationError as error:
            misspelt = " ".join(faults.values())
            for key, fault in faults_of(error):
                if key and not (key not in known and f"did you mean {key!r}?" in misspelt):
                    faults[key] = fault
        raise _refusal(faults)


class Opened(dict[str, Any]):
    """A table that is being changed. It remembers its class, which may be a user's own."""

    def __init__(self, table: "Mapping[str, Any] | Spec") -> None:
        super().__init__(table)
        self.kind: type[Spec] | None = type(table) if isinstance(table, Spec) else getattr(table, "kind", None)


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and bool(value == default)


def one_of(tag: str, *kinds: type[Spec]) -> BeforeValidator:
    """Read a table as whichever of `kinds` its key `tag` names."""
    by_name = {kind.model_fields[tag].default: kind for kind in kinds}

    def choose(table: Any) -> Any:
        if isinstance(table, Spec):
            return table
        if not isinstance(table, Mapping):
            raise ValueError(f'must be a table, such as {{ {tag} = "{next(iter(by_name))}" }}')
        if tag not in table:
            refuse(tag, f"is required; {choices(by_name)}")
        name = table[tag]
        if isinstance(table, Opened) and table.kind and table.kind.model_fields[tag].default == name:
            return table.kind.model_validate(table)
        if not isinstance(name, str) or name not in by_name:
            refuse(tag, f"{name!r} is not supported; {suggestion(name, by_name)}")
        if isinstance(table, Opened) and table.kind:  # Its kind is being changed, and the old one's defaults go.
            old = table.kind.model_fields
            only_of_the_old = old.keys() - by_name[name].model_fields.keys()
            table = {
                key: value
                for key, value in table.items()
                if key not in only_of_the_old or not _is_default(value, old[key].default)
            }
        return by_name[name].model_validate(table)

    return BeforeValidator(choose)


def decimal(low: float, high: float) -> AfterValidator:
    """Hold a rate within [low, high]. The bounds are there to catch a percentage typed for a decimal."""

    def check(value: float) -> float:
        if low <= value <= high:
            return value
        message = f"must be between {low:g} and {high:g}, not {value:g}"
        if low <= value / 100 <= high:
            message += f"; rates are decimals, so write {value / 100:g} for {value:g}%"
        raise ValueError(message)

    return AfterValidator(check)


def whole(number: float) -> int | None:
    """The integer that `number` is but for rounding, or None."""
    return round(number) if math.isclose(number, round(number), rel_tol=1e-9) else None


def falls_on(time: float, per_year: int | None) -> bool:
    """Whether `time` is one of `per_year` evenly spaced dates a year."""
    return per_year is not None and whole(time * per_year) is not None


def one_or_more(value: Any) -> Any:
    """Read a lone value as a list of one."""
    return value if value is None or isinstance(value, list | tuple) else (value,)


def _integer(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _not_nan(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        raise ValueError("must be a number, not nan")
    return value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Money = Annotated[Number, Field(gt=0, le=1e15)]
Level = Annotated[float, Field(strict=True, gt=0), BeforeValidator(_not_nan)]
"""A positive level, which may be `inf` for "never reached"."""
Flag = Annotated[bool, Field(strict=True)]
Integer = Annotated[int, Field(strict=True), BeforeValidator(_integer)]
Frequency = Annotated[Integer, Field(ge=1, le=10_000)]


class FrozenDict(dict[str, _Value]):
    """A dictionary that cannot change, so that a validated study stays valid."""

    def _frozen(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a study is frozen; use Study.override to get a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _frozen

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _adding_up_to_1(shares: Mapping[str, float]) -> FrozenDict[float]:
    if not math.isclose(total := sum(shares.values()), 1, abs_tol=1e-9):
        raise ValueError(f"must add up to 1, not {total:.10g}")
    return FrozenDict(shares)


Shares = Annotated[Mapping[str, Annotated[Number, decimal(0, 1)]], AfterValidator(_adding_up_to_1)]
"""Parts of a whole, by name."""
