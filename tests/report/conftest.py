from dataclasses import replace

import pytest
from report.quarter import quarter
from support import designed_folder

import pyomo_dhn as dhn


@pytest.fixture(scope="session")
def quarter_folder(tmp_path_factory):
    return designed_folder(quarter(), tmp_path_factory.mktemp("quarter"))


@pytest.fixture
def quarter_results(quarter_folder):
    return dhn.read_results(quarter_folder)


@pytest.fixture
def quarter_page(quarter_folder):
    return quarter_folder / "report.html"


@pytest.fixture
def page_with(quarter_results, tmp_path):
    """Writes the quarter's page with other entries in its summary, or further tables."""

    def write(tables=(), **summary):
        results = quarter_results
        results = replace(results, summary=results.summary | summary, tables=results.tables | dict(tables))
        dhn.write_report(results, tmp_path / "report.html")
        return tmp_path / "report.html"

    return write
