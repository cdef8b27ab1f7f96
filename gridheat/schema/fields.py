"""The building blocks of the schema: value types, and the fields that several elements share.

An element is a dataclass. A field's name carries its unit, its type carries its range, and the
string in its ``Annotated`` is its meaning. The ``add_*`` methods, the study file, the validation and
the reference page all come from these classes.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, ConfigDict, Field


@dataclass(frozen=True)
class Refers:
    """Marks a field whose value names a ``"bus"``, a ``"node"`` or a ``"profile"``."""

    to: str


def _no_number(text: str) -> str:
    """A number that is out of range must not pass as the name of a profile."""
    try:
        float(text)
    except ValueError:
        return text
    raise ValueError


Number = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Ceiling = Annotated[float, Field(ge=0)]  # may be inf
Fraction = Annotated[float, Field(ge=0, le=1)]
HIGHEST_EFFICIENCY = 1.2  # condensing boilers pass 1
Efficiency = Annotated[float, Field(gt=0, le=HIGHEST_EFFICIENCY)]
Celsius = Annotated[float, Field(ge=-60, le=250)]
Points = list[tuple[Number, Number]]

BusId = Annotated[Hashable, Refers("bus")]
NodeId = Annotated[Hashable, Refers("node")]
Profile = Annotated[str | None, Refers("profile")]
ProfileName = Annotated[str, AfterValidator(_no_number)]
# A number, or the name of the profile column that holds its value in each step.
Varying = Annotated[Number | ProfileName, Field(union_mode="left_to_right"), Refers("profile")]
VaryingAmount = Annotated[NonNegative | ProfileName, Field(union_mode="left_to_right"), Refers("profile")]
VaryingCelsius = Annotated[Celsius | ProfileName, Field(union_mode="left_to_right"), Refers("profile")]
VaryingEfficiency = Annotated[Efficiency | ProfileName, Field(union_mode="left_to_right"), Refers("profile")]
Schedule = Annotated[Number | ProfileName | None, Field(union_mode="left_to_right"), Refers("profile")]  # may have gaps


class Record:
    """The base of everything in the schema."""

    __pydantic_config__ = ConfigDict(extra="forbid", coerce_numbers_to_str=True)
    noun: ClassVar[str]
    table: ClassVar[str]
    signed_profile: ClassVar[bool] = False  # whether its profile may be negative

    def faults(self) -> Iterator[str]:
        """The rules between fields that this record breaks. Those of its base classes are checked too."""
        return iter(())

    def _ordered(self, lower: str, upper: str) -> Iterator[str]:
        low, high = getattr(self, lower), getattr(self, upper)
        if low is not None and high is not None and low > high:
            yield f"{lower} is {low:g}, above {upper}, which is {high:g}."


@dataclass(frozen=True, kw_only=True)
class Element(Record):
    """Anything that stands in a list of a study."""

    key: ClassVar[str] = "name"
    label: Annotated[str | None, "Free text, such as the name in an imported file."] = None


@dataclass(frozen=True)
class Named(Element):
    name: Annotated[str, "Unique within its list."]


@dataclass(frozen=True)
class Place(Element):
    name: Annotated[Hashable, "A text or a whole number."]
    x: Annotated[Number | None, "Easting or longitude."] = None
    y: Annotated[Number | None, "Northing or latitude."] = None


def plural(kind: type[Element]) -> str:
    return f"{kind.noun}s" if kind.noun.isupper() else kind.table.replace("_", " ")


def describe(kind: type[Element], name: object) -> str:
    """An element as messages name it."""
    return f'{kind.noun} "{name}"'


def first_few(words: Sequence[str], most: int = 1) -> str:
    """The first ``most`` words and a count of the rest, as in "a, b and 3 more"."""
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def identifier(kind: type[Element]) -> str:
    """A kind's name in code, as in ``add_heat_pump`` and ``heat_pump_p_mw``."""
    return kind.noun.lower().replace(" ", "_")


def later(default: Any) -> Any:
    """The default of a field that format 1 lacks. It is kept out of ``repr``, from which checkpoints take a digest."""
    return field(default=default, repr=False)


def for_ac(default: Any) -> Any:
    """Like :func:`later`, for a field that bears on a plan only with ac."""
    return field(default=default, repr=False, metadata={"ac": True})


def fingerprint(record: Any, ac: bool = False) -> str:
    """Text that differs if any field does. It is the ``repr`` while the ``later`` fields have their defaults."""
    counted = (item for item in fields(record) if ac or "ac" not in item.metadata)
    changed = (item for item in counted if not item.repr and getattr(record, item.name) != item.default)
    return repr(record) + "".join(f"{item.name}={getattr(record, item.name)!r}" for item in changed)
