"""Make window functions follow the file's order, wherever their own ORDER BY leaves it open.

DuckDB would take the rows of a large file in any order.
"""

import sqlglot
from sqlglot import exp

#: The functions that number or pick rows. Another ORDER BY term only breaks their ties.
_BY_POSITION = (exp.RowNumber, exp.Lag, exp.Lead, exp.FirstValue)
_RANKS = (exp.Rank, exp.DenseRank, exp.PercentRank, exp.CumeDist)
_ALL_ROWS = "sum(x) OVER (ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"


def in_file_order(expression: str, row_column: str) -> str:
    """`row_column` is the quoted name of a column with each row's position."""
    try:
        tree = sqlglot.parse_one(expression, dialect="duckdb")
    except sqlglot.errors.SqlglotError:
        return expression
    for window in tree.find_all(exp.Window):
        by_row = sqlglot.parse_one(row_column, into=exp.Ordered, dialect="duckdb")
        order = window.args.get("order")
        if order is not None and window.this.find(*_BY_POSITION):
            order.append("expressions", by_row)
        elif order is None and not isinstance(window.this, _RANKS):
            window.set("order", exp.Order(expressions=[by_row]))
            # With an order, the default frame would end at the current row.
            if window.args.get("spec") is None:
                window.set("spec", sqlglot.parse_one(_ALL_ROWS).args["spec"])
    return tree.sql(dialect="duckdb", comments=False)
