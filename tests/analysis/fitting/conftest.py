"""Fixtures for the tests of fits."""

import pytest


@pytest.fixture
def table(write):
    """Write the data file, from columns."""

    def write_columns(**columns):
        rows = zip(*columns.values(), strict=True)
        return write("\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]), "data.csv")

    return write_columns


@pytest.fixture
def fit(run):
    return lambda model, **keys: run(model, kind="fit", data="data.csv", **keys)


@pytest.fixture
def refused(refusal):
    """The message with which a fit is refused."""

    def message(model, **keys):
        return refusal(
            {"models": {"m": model}, "analyses": {"it": {"kind": "fit", "data": "data.csv", **keys}}}
        )

    return message
