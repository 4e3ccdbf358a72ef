"""Cells as spreadsheets and people write them."""

import csv
import io
from datetime import date, time

import numpy as np
import pytest
import xlsxwriter

from shipcast.ingest.dataset import read_dataset, read_file
from shipcast.ingest.reader.text_rows import RowSplitter
from shipcast.settings import Settings
from shipcast.tables.schema import CARRIERS, INVENTORY, PRODUCTS, RATES
from tests.support import write_tables


def test_measures_in_two_units(tmp_path):
    write_tables(
        tmp_path,
        products='sku;weight_kg;length_cm\nA;1 lb 8 oz;1 ft 2 in\nB;2lbs., 0.5oz;14"\nC;1 kg 250 g;\nD;0,5;',
        rates="carrier,Weight,Zone 2,transit_days\nC,1 lb 8 oz,5,1\nC,2,6,1",
    )
    sizes = read_file(tmp_path, PRODUCTS, Settings()).kept
    assert sizes["weight_kg"].to_list() == pytest.approx([0.680389, 0.921360, 1.25, 0.5], abs=1e-6)
    assert sizes["length_cm"].to_list() == [35.56, 35.56, None, None]
    bands = read_file(tmp_path, RATES, Settings()).kept["max_weight_kg"].to_list()
    assert bands == pytest.approx([0.680389, 0.907185], abs=1e-6)


def test_an_error_cell_is_never_a_blank_or_a_name(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "carriers.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 1, ["carrier", "daily_limit"])
        sheet.write_column(2, 1, ["a", "b", None, "d"])
        for row, column, error in ((2, 2, "#REF!"), (3, 2, "#DIV/0!"), (4, 1, "#N/A")):
            sheet.write_formula(row, column, "=1/0", None, error)
    table = read_file(tmp_path, CARRIERS, Settings())
    assert table.kept["carrier"].to_list() == ["d"]
    assert table.set_aside.select("row", "reason", "value").rows() == [
        (3, "unreadable_daily_limit", "#REF!"),
        (4, "unreadable_daily_limit", "#DIV/0!"),
        (5, "unreadable_carrier", "#N/A"),
    ]


def test_a_hidden_sheet_is_not_the_one_read_and_dates_may_count_from_1904(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"date_1904": True}) as book:
        hidden, shown = book.add_worksheet("Old"), book.add_worksheet("Now")
        for sheet in (hidden, shown):
            sheet.write_row(0, 0, ["carrier", "cutoff_time", "sku", "location", "on_hand", "date"])
            sheet.write_row(1, 0, [sheet.name, None, "X", "A", 1, (date(2026, 11, 2) - date(1904, 1, 1)).days])
            sheet.write_datetime(1, 1, time(15, 30), book.add_format({"num_format": "hh:mm"}))
        shown.activate()
        hidden.hide()
    carriers = read_file(tmp_path / "book.xlsx", CARRIERS, Settings())
    assert carriers.kept.select("carrier", "cutoff_time").rows() == [("Now", 930)]
    assert "only the sheet Now is read" in carriers.warnings[0]
    assert read_file(tmp_path / "book.xlsx", INVENTORY, Settings()).kept["date"].to_list() == [date(2026, 11, 2)]


@pytest.mark.parametrize(
    ("last", "skus", "dropped"),
    [
        ("Total,3.5", "AB", {"totals": 1}),
        ("Total,2", ["A", "B", "Total"], {}),
        ("C\0\0,1", "ABC", {}),
        ("```", "AB", {}),
    ],
)
def test_what_a_report_leaves_below_a_table_is_no_product(tmp_path, last, skus, dropped):
    table = read_file(write_tables(tmp_path, products=f"sku,weight_kg\nA,1\nB,2.5\n{last}"), PRODUCTS, Settings())
    assert (table.kept["sku"].to_list(), table.report.dropped) == (list(skus), dropped)


def test_an_id_in_full_width_letters_is_the_known_one(tmp_path):
    write_tables(tmp_path, products="sku,weight_kg\nAB,1", inventory="sku,location,on_hand\n\uff21\uff22,X,1")
    assert read_dataset(tmp_path, Settings()).tables["inventory"]["sku"].to_list() == ["AB"]


def split(text, columns):
    splitter = RowSplitter(",", columns, 2, "file")
    (grid,) = splitter.grids([text])
    return [list(row[:columns]) for row in grid.rows() if any(row)], splitter.warnings


@pytest.mark.parametrize("seed", range(30))
def test_quoted_cells_keep_their_lines_and_an_unpaired_quote_swallows_no_row(seed):
    rng = np.random.default_rng(seed)

    def rows_of(texts):
        return [[str(at), *rng.choice(texts, 3).tolist()] for at in range(12)]

    rows, written = rows_of(["a", "b, c", 'say "so"', "two\nlines", "x,\ny", '5"']), io.StringIO()
    csv.writer(written, lineterminator="\n").writerows(rows)
    assert split(written.getvalue(), 4) == (rows, [])

    rows = rows_of(["a", "b c", '5"', '6" nail'])
    broken = [list(row) for row in rows]
    for at in rng.choice(12, 2, replace=False):
        rows[at][3], broken[at][3] = "big pan", '"big pan'
    found, warnings = split("".join(",".join(row) + "\n" for row in broken), 4)
    assert found == rows
    assert "(2 in all)" in warnings[0]


def test_an_unpaired_quote_in_a_long_file():
    found, warnings = split('1,"a\n' + "2,b\n" * 50_000, 2)
    assert (len(found), found[0], len(warnings)) == (50_001, ["1", "a"], 1)


@pytest.mark.parametrize(
    ("products", "header"),
    [
        ("sku,Weight (lb),Weight (oz)\nA,1,8\nB,,12", None),
        ("sku,Weight (lb),Weight (oz)\nA,1.5,24\nB,0.75,12", None),
        ("sku;Weight (lb);Weight (oz)\nA;1,5;24\nB;0,75;12", None),
        ("sku,Weight,Weight Unit\nA,1.5,lb\nB,12,oz", "Weight"),
        ("sku,WeightOz\nA,24\nB,12", "WeightOz"),
    ],
)
def test_a_weight_over_two_columns(tmp_path, products, header):
    settings = Settings(columns={"products": {"weight_kg": header}} if header else {})
    table = read_file(write_tables(tmp_path, products=products), PRODUCTS, settings)
    assert table.kept["weight_kg"].to_list() == pytest.approx([0.680389, 0.340194], abs=1e-6)
    assert not table.report.assumptions


def test_a_weight_with_no_unit_is_never_silently_in_kilograms(tmp_path):
    write_tables(tmp_path, products="sku,Mass\nA,8")
    table = read_file(tmp_path, PRODUCTS, Settings(columns={"products": {"weight_kg": "Mass"}}))
    assert "taken as kilograms" in table.report.assumptions[0]


def test_ounces_that_repeat_a_weight_with_a_decimal_comma_are_not_added_to_it(tmp_path):
    folder = write_tables(tmp_path, products="sku;Weight (lb);Weight (oz)\nA;0,5;8\nB;0,75;12")
    assert read_file(folder, PRODUCTS, Settings()).kept["weight_kg"].to_list() == pytest.approx(
        [0.226796, 0.340194], abs=1e-6
    )
