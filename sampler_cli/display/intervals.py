"""The central interval that tables and figures show."""

USUAL_COVERAGE = 0.9


def interval_ends(coverage: float) -> tuple[float, float]:
    return round((1 - coverage) / 2, 12), round((1 + coverage) / 2, 12)
