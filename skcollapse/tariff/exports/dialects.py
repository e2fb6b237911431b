"""How each SQL dialect quotes text, and reads a column whose type is not known in advance."""

from abc import ABC, abstractmethod
from decimal import Decimal

from skcollapse.utils import check_option

#: What the query calls the user's table.
BOOK = "book"

_DECIMAL_PATTERN = "^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)$"


class Dialect(ABC):
    """What the dialects share. Methods take and return SQL expressions."""

    double = "DOUBLE"

    #: Ends a subquery whose expressions must not be copied to each place that uses them.
    fence = ""

    def identifier(self, name: str) -> str:
        """`name`, quoted."""
        return '"' + name.replace('"', '""') + '"'

    def column(self, name: str) -> str:
        """A column of the book. SQLite would read an unqualified name that it lacks as text."""
        if "\0" in name:
            raise ValueError(f"Column {name!r} has a NUL character, which SQL cannot hold.")
        return f"{BOOK}.{self.identifier(name)}"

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

    @abstractmethod
    def as_text(self, column: str) -> str:
        """The value as text that compares byte by byte, whatever the column's collation."""

    def as_iso_text(self, column: str) -> str:
        """As `as_text`, with dates in ISO 8601 whatever the session's settings."""
        return self.as_text(column)

    def as_padded_text(self, column: str) -> str | None:
        """The value as a driver returns it, if `as_text` may drop its trailing spaces."""
        return None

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
    def as_moment(self, column: str) -> str:
        """The value of a column that should hold dates, in UTC if it has a time zone."""

    def moment(self, text: str) -> str:
        """A literal that compares with `as_moment`, from a date and time in ISO 8601."""
        return f"TIMESTAMP '{text}'"

    def is_no_date(self, column: str) -> str:
        """Whether `as_moment` would take a value that is no date, such as infinity."""
        return f"NOT isfinite({self.as_moment(column)})"

    @abstractmethod
    def has_number_type(self, column: str) -> str:
        """Whether the value is stored as a number or a truth value."""

    @abstractmethod
    def has_boolean_type(self, column: str) -> str | None:
        """Whether the value is stored as a truth value; None if the dialect has no such type."""

    @abstractmethod
    def spells_number(self, column: str) -> str:
        """Whether the value's text is a number in plain decimals."""

    def any_as_double(self, column: str) -> str:
        """As `as_double`, but valid SQL for a column of any type."""
        return f"TRY_CAST({column} AS {self.double})"

    def select_list(self, table: str, rate: str, name: str) -> str:
        """The columns of `table`, and then the expression `rate` as the column `name`.

        PostgreSQL and Spark themselves refuse to store or choose between two columns of one
        name. A dialect that would rename the second in silence must fail in this list.
        """
        return f"{BOOK}.*,\n  {rate} AS {self.identifier(name)}"


class DuckDB(Dialect):
    def as_text(self, column: str) -> str:
        return f'CAST({column} AS VARCHAR) COLLATE "binary"'

    def has_boolean_type(self, column: str) -> str:
        return f"typeof({column}) = 'BOOLEAN'"

    def as_moment(self, column: str) -> str:
        return _in_utc(column, f"typeof({column}) = 'TIMESTAMP WITH TIME ZONE'")

    def select_list(self, table: str, rate: str, name: str) -> str:
        # A clash selects a column that does not exist, so DuckDB's error quotes the refusal.
        # A check by subquery would be planned as a join, which may reorder the rows.
        refusal = self.string(f"The table has a column {name}. Pass another name as column.")
        check = f"CASE WHEN lower(c) = lower({self.string(name)}) THEN {refusal} ELSE c END"
        return f"COLUMNS([{check} FOR c IN (*)]),\n  {rate} AS {self.identifier(name)}"

    def has_number_type(self, column: str) -> str:
        types = "U?[A-Z]*INT(EGER)?|FLOAT|DOUBLE|DECIMAL.*|BIGNUM|BOOLEAN"
        return f"regexp_full_match(typeof({column}), '{types}')"

    def spells_number(self, column: str) -> str:
        return f"regexp_full_match({self.as_text(column)}, '{_DECIMAL_PATTERN}')"


class PostgreSQL(Dialect):
    double = "DOUBLE PRECISION"
    fence = " OFFSET 0"

    def string(self, text: str) -> str:
        # An E string means the same whatever standard_conforming_strings is.
        literal = super().string(text)
        return "E" + literal.replace("\\", "\\\\") if "\\" in text else literal

    def number(self, value: float) -> str:
        return repr(float(value))

    def as_text(self, column: str) -> str:
        return f'CAST({column} AS TEXT) COLLATE "C"'

    def as_iso_text(self, column: str) -> str:
        # A cast follows DateStyle, and JSON does not.
        return (
            f"CASE WHEN {self._has_type(column, 'date', 'timestamp')} "
            f"THEN to_jsonb({column}) #>> '{{}}' ELSE {self.as_text(column)} END"
        )

    def as_moment(self, column: str) -> str:
        return _in_utc(column, self._has_type(column, "timestamptz"))

    def as_padded_text(self, column: str) -> str:
        padded = f"CASE WHEN {self._has_type(column, 'character')} THEN concat({column}) END"
        return f'{padded} COLLATE "C"'

    def has_number_type(self, column: str) -> str:
        return self._has_type(column, "int2", "int4", "int8", "real", "float8", "numeric", "bool")

    def has_boolean_type(self, column: str) -> str:
        return self._has_type(column, "bool")

    def spells_number(self, column: str) -> str:
        return f"{self.as_text(column)} ~ '{_DECIMAL_PATTERN}'"

    def any_as_double(self, column: str) -> str:
        # Only text casts from every type. A real is rebuilt from it, to be widened exactly.
        text = f"CAST({column} AS TEXT)"
        return (
            f"CASE WHEN {self.has_boolean_type(column)} THEN CAST({text} = 'true' AS INTEGER) "
            f"WHEN {self._has_type(column, 'real')} THEN {self.as_double(f'CAST({text} AS REAL)')} "
            f"ELSE {self.as_double(text)} END"
        )

    def _has_type(self, column: str, *types: str) -> str:
        # Beside an untyped NULL, a domain resolves to the type that it is built on.
        listed = "CAST('{" + ",".join(types) + "}' AS regtype[])"
        return f"pg_typeof(COALESCE({column}, NULL)) = ANY ({listed})"


class SQLite(Dialect):
    fence = " LIMIT -1 OFFSET 0"

    double = "REAL"

    def number(self, value: float) -> str:
        return repr(float(value))

    def exact(self, value: float) -> str:
        # SQLite may misread the last bit of a decimal, but it rounds a quotient correctly.
        decimal = Decimal(repr(float(value)))
        if float(value).is_integer() or decimal == Decimal(value):
            return super().exact(value)
        places = -int(decimal.as_tuple().exponent)
        digits = int(decimal.scaleb(places))
        if max(abs(digits), 10**places) < 2**53:
            return f"{digits}.0 / {10**places}"
        # The denominator is a power of two, which is divided out in parts that fit an integer.
        numerator, denominator = float(value).as_integer_ratio()
        whole, rest = divmod(denominator.bit_length() - 1, 62)
        return " / ".join([f"{numerator}.0", *[str(2**62)] * whole, str(2**rest)])

    def as_text(self, column: str) -> str:
        return f"CAST({column} AS TEXT) COLLATE BINARY"

    def has_boolean_type(self, column: str) -> None:
        return None

    def select_list(self, table: str, rate: str, name: str) -> str:
        quoted = self.identifier(name)
        note = "/* This name is ambiguous, and so an error, if the table has it already. */"
        check = f"(SELECT {quoted} FROM {table}, (SELECT NULL AS {quoted}) WHERE 0)"
        return super().select_list(table, f"{note}\n  COALESCE({check}, 1) * {rate}", name)

    def as_moment(self, column: str) -> str:
        return f"julianday({column})"

    def moment(self, text: str) -> str:
        return f"julianday('{text}')"

    def is_no_date(self, column: str) -> str:
        # julianday would also take a number, a time of day, or the word "now".
        return f"{column} NOT GLOB '[0-9][0-9][0-9][0-9]-*'"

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
    def identifier(self, name: str) -> str:
        if "${" in name:
            raise ValueError(f"Spark would substitute a variable in the name {name!r}. Rename it.")
        return "`" + name.replace("`", "``") + "`"

    def string(self, text: str) -> str:
        # Spark replaces ${name} even inside a literal.
        return "'" + text.replace("\\", "\\\\").replace("'", "\\'").replace("${", "$\\{") + "'"

    def as_text(self, column: str) -> str:
        # Bytes have no collation. Spark 3 would not parse COLLATE.
        return f"CAST(CAST(CAST({column} AS STRING) AS BINARY) AS STRING)"

    def has_boolean_type(self, column: str) -> str:
        return f"typeof({column}) = 'boolean'"

    def as_moment(self, column: str) -> str:
        return f"CAST({column} AS TIMESTAMP)"  # in the session's time zone, as literals are

    def is_no_date(self, column: str) -> str:
        return self.has_number_type(column)  # which would be cast as seconds

    def has_number_type(self, column: str) -> str:
        return f"typeof({column}) RLIKE '^([a-z]*int|float|double|decimal.*|boolean)$'"

    def spells_number(self, column: str) -> str:
        return f"{self.as_text(column)} RLIKE '{_DECIMAL_PATTERN}'"

    def any_as_double(self, column: str) -> str:
        text = f"CAST({column} AS STRING)"
        return (
            f"CASE typeof({column}) WHEN 'boolean' THEN CAST({text} = 'true' AS INT) WHEN 'float' "
            f"THEN {self.as_double(f'TRY_CAST({text} AS FLOAT)')} "
            f"ELSE {super().any_as_double(text)} END"
        )


def _in_utc(column: str, has_zone: str) -> str:
    return (
        f"CASE WHEN {has_zone} THEN timezone('UTC', CAST({column} AS TIMESTAMPTZ)) "
        f"ELSE CAST({column} AS TIMESTAMP) END"
    )


DIALECTS = {"duckdb": DuckDB(), "postgresql": PostgreSQL(), "sqlite": SQLite(), "spark": Spark()}
ALIASES = {"postgres": "postgresql", "pyspark": "spark"}


def get_dialect(name: str) -> Dialect:
    """The dialect that `name` stands for."""
    name = ALIASES.get(name, name)
    check_option("dialect", name, list(DIALECTS))
    return DIALECTS[name]
