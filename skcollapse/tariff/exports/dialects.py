"""How each SQL dialect quotes text, and reads a column whose type is not known in advance."""

from abc import ABC, abstractmethod
from decimal import Decimal

_DECIMAL_PATTERN = "^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)$"


class Dialect(ABC):
    """What the dialects share. Methods take and return SQL expressions."""

    double, varchar = "DOUBLE", "VARCHAR"

    def identifier(self, name: str) -> str:
        """`name`, quoted."""
        return '"' + name.replace('"', '""') + '"'

    def string(self, text: str) -> str:
        """A literal for `text`."""
        return "'" + text.replace("'", "''") + "'"

    def number(self, value: float) -> str:
        """A literal for `value`. Without an exponent, it would be read as a decimal."""
        text = repr(float(value))
        return text if "e" in text else f"{text}e0"

    def exact(self, value: float) -> str:
        """An expression that compares with a double exactly as `value` does."""
        is_small_integer = float(value).is_integer() and abs(value) < 2**53
        return str(int(value)) if is_small_integer else self.number(value)

    def as_text(self, column: str) -> str:
        """The column's value as text."""
        return f"CAST({column} AS {self.varchar})"

    def as_double(self, column: str) -> str:
        """The value of a column that should hold numbers."""
        return f"CAST({column} AS {self.double})"

    def is_nan(self, column: str) -> str | None:
        """Whether a column that should hold numbers is NaN."""
        return f"{self.as_double(column)} = {self.as_double(self.string('NaN'))}"

    def is_unusable(self, column: str) -> str:
        """Whether a column that should hold numbers is infinite, or is text that casts to 0."""
        return f"ABS({self.as_double(column)}) > 1.7e308"

    @abstractmethod
    def has_number_type(self, column: str) -> str:
        """Whether the value is stored as a number or a truth value."""

    @abstractmethod
    def spells_number(self, column: str) -> str:
        """Whether the value's text is a number in plain decimals."""

    def any_as_double(self, column: str) -> str:
        """As `as_double`, but valid SQL for a column of any type."""
        return f"TRY_CAST({column} AS {self.double})"


class DuckDB(Dialect):
    def has_number_type(self, column: str) -> str:
        types = "U?[A-Z]*INT(EGER)?|FLOAT|DOUBLE|DECIMAL.*|BOOLEAN"
        return f"regexp_full_match(typeof({column}), '{types}')"

    def spells_number(self, column: str) -> str:
        return f"regexp_full_match({self.as_text(column)}, '{_DECIMAL_PATTERN}')"


class PostgreSQL(Dialect):
    double, varchar = "DOUBLE PRECISION", "TEXT"

    def string(self, text: str) -> str:
        # An E string means the same whatever standard_conforming_strings is.
        literal = super().string(text)
        return "E" + literal.replace("\\", "\\\\") if "\\" in text else literal

    def number(self, value: float) -> str:
        return repr(float(value))

    def has_number_type(self, column: str) -> str:
        types = "'smallint', 'integer', 'bigint', 'real', 'double precision', 'numeric', 'boolean'"
        return f"pg_typeof({column}) = ANY (CAST(ARRAY[{types}] AS regtype[]))"

    def spells_number(self, column: str) -> str:
        return f"{self.as_text(column)} ~ '{_DECIMAL_PATTERN}'"

    def any_as_double(self, column: str) -> str:
        # Only text casts from every type. A real is rebuilt from it, to be widened exactly.
        text = self.as_text(column)
        return (
            f"CASE pg_typeof({column}) WHEN CAST('boolean' AS regtype) "
            f"THEN CAST({text} = 'true' AS INTEGER) WHEN CAST('real' AS regtype) "
            f"THEN {self.as_double(f'CAST({text} AS REAL)')} ELSE {self.as_double(text)} END"
        )


class SQLite(Dialect):
    double, varchar = "REAL", "TEXT"

    def number(self, value: float) -> str:
        return repr(float(value))

    def exact(self, value: float) -> str:
        # SQLite may misread the last bit of a decimal, but it rounds a quotient correctly.
        decimal = Decimal(repr(float(value)))
        if float(value).is_integer() or decimal == Decimal(value):
            return super().exact(value)
        places = -int(decimal.as_tuple().exponent)
        if max(abs(digits := int(decimal.scaleb(places))), 10**places) < 2**53:
            return f"{digits}.0 / {10**places}"
        numerator, denominator = float(value).as_integer_ratio()
        whole, rest = divmod(denominator.bit_length() - 1, 62)
        return " / ".join([f"{numerator}.0", *[str(2**62)] * whole, str(2**rest)])

    def as_text(self, column: str) -> str:
        return f"{super().as_text(column)} COLLATE BINARY"

    def is_nan(self, column: str) -> None:
        return None  # NaN is stored as NULL

    def is_unusable(self, column: str) -> str:
        return f"{super().is_unusable(column)} OR CAST({column} AS NUMERIC) <> {column}"

    def has_number_type(self, column: str) -> str:
        return f"typeof({column}) IN ('integer', 'real')"

    def spells_number(self, column: str) -> str:
        return f"(CAST({column} AS NUMERIC) = {column} AND {column} NOT GLOB '*[^0-9.+-]*')"

    def any_as_double(self, column: str) -> str:
        return self.as_double(column)


class Spark(Dialect):
    varchar = "STRING"

    def identifier(self, name: str) -> str:
        if "${" in name:
            raise ValueError(f"Spark would substitute a variable in the name {name!r}. Rename it.")
        return "`" + name.replace("`", "``") + "`"

    def string(self, text: str) -> str:
        # Spark replaces ${name} even inside a literal.
        return "'" + text.replace("\\", "\\\\").replace("'", "\\'").replace("${", "$\\{") + "'"

    def has_number_type(self, column: str) -> str:
        return f"typeof({column}) RLIKE '^([a-z]*int|float|double|decimal.*|boolean)$'"

    def spells_number(self, column: str) -> str:
        return f"{self.as_text(column)} RLIKE '{_DECIMAL_PATTERN}'"

    def any_as_double(self, column: str) -> str:
        text = self.as_text(column)
        return (
            f"CASE typeof({column}) WHEN 'boolean' THEN CAST({text} = 'true' AS INT) WHEN 'float' "
            f"THEN {self.as_double(f'TRY_CAST({text} AS FLOAT)')} "
            f"ELSE {super().any_as_double(text)} END"
        )


DIALECTS = {"duckdb": DuckDB(), "postgresql": PostgreSQL(), "sqlite": SQLite(), "spark": Spark()}
ALIASES = {"postgres": "postgresql", "pyspark": "spark"}
