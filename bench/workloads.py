"""The two applications of "Optimistic Crash Consistency", section 7."""
from pathlib import Path

from common import Command, host_file, script

# About 30 KB in two tables.
SQL_SETUP = """CREATE TABLE one(id INTEGER PRIMARY KEY, text); CREATE TABLE two(id INTEGER PRIMARY KEY, text);
WITH RECURSIVE n(i) AS (VALUES(1) UNION ALL SELECT i + 1 FROM n WHERE i < 200) INSERT INTO one SELECT i, printf('%0100d', i) FROM n;"""


def sql_transfers(count: int) -> str:
    """Each transaction moves half of the records to the other table."""
    def transfer(source: str, target: str) -> str:
        return f"BEGIN; INSERT INTO {target} SELECT * FROM {source} WHERE id % 2; DELETE FROM {source} WHERE id % 2; COMMIT;"

    return "\n".join(transfer("two", "one") if number % 2 else transfer("one", "two") for number in range(count))


def sqlite_command(image: Path, mode: str, sql: str, *trace: Path, disk: Command = ()) -> Command:
    """`disk` goes after the shell, since only the first program gets the odd disk."""
    return ["sh", "-c", 'exec "$@" <"$0"', script("load.sql", [sql]), *disk, "sqlite-in-image", image, mode, "/db", *trace]


def editor_saves(count: int) -> list[str]:
    """Write a temporary file, sync it, and rename it over the document."""
    text = host_file("new-text", 10000)
    return [f"put {text} /.saving", "osync", "mv /.saving /document"] * count
