"""Sizes past which input is refused before anything is allocated. docs/input.md states them."""

MOST_ROWS = 500_000_000
MOST_COLUMNS = 5_000
MOST_PRODUCT_COLUMNS = 100_000
MOST_CELLS = 4_000_000_000
MOST_PARAMETERS = 5_000
MOST_LAGS = 1_000
MOST_STEPS = 1_000_000
MOST_DRAWS = 1_000_000
MOST_SIMULATED = 2_000_000_000  # steps times paths
MOST_DIRECTIONS = 1_000_000
MOST_THREADS = 1_024
EXACT_INTEGERS = 2**53  # from here on, a float cannot tell neighbouring integers apart


def check_size(role: str, rows: int, columns: int, most_columns: int = MOST_COLUMNS) -> None:
    for count, limit, unit in (
        (rows, MOST_ROWS, "rows"),
        (columns, most_columns, "columns"),
        (rows * columns, MOST_CELLS, "values"),
    ):
        if count > limit:
            raise ValueError(
                f"{role} has {count:,} {unit}, and the limit is {limit:,}. Check that rows are "
                f"observations and columns are variables, or use fewer {unit}."
            )


def check_parameters(count: int) -> None:
    if count > MOST_PARAMETERS:
        raise ValueError(
            f"The model has {count:,} parameters, and the limit is {MOST_PARAMETERS:,}. "
            "Use fewer equations, regressors or lags."
        )
