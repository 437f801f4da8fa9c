"""Print the means of a result table with their intervals."""


def with_margins(table, column):
    """Return a column as text, with half the width of each interval."""
    margins = table[f"{column}_high"] - table[column]
    return table[column].map("{:.5g}".format) + margins.map(" ± {:.3g}".format)


def print_means(table, column, rows, columns):
    """Print one column of a table, arranged by the values of some others."""
    arranged = table.assign(text=with_margins(table, column)).pivot(
        index=rows, columns=columns, values="text"
    )
    print(column, arranged.to_string(), sep="\n", end="\n\n", flush=True)
