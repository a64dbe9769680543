import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from icefuzz_xr.errors import FormatError, IceFuzzError, IceFuzzWarning, InputError
from icefuzz_xr.text_tables.reader import TIME_COLUMNS, read_table

COLUMNS = {"height": "height", "temperature": "temperature|temp", **TIME_COLUMNS}
CLEAN = "height (m),temperature (°C),note\n0,4.5,a\n1500,-3.25,b\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, COLUMNS)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
        CLEAN.replace("1500", '"1,500"').replace("-", "−"),
        CLEAN.replace("4.5", '"4,5"').replace("-3.25", '"-3,25"'),
        "Temperature against height, Cabauw\n,,\n\n" + CLEAN.replace("a\n", "a\n\n,,\n# remark\n") + ",,\n",
        "# " + CLEAN,
        CLEAN.replace("height (m)", " HEIGHT [m] ").replace("temperature (°C)", "Temp_°C"),
        CLEAN.replace("height (m),temperature (°C),note", "height,temperature,note\nm,°C,"),
        CLEAN.replace(",a", ',"two\nlines"'),
        CLEAN.replace(",a\n", "\n" + CLEAN.splitlines()[0] + "\n"),
    ],
    ids=lambda content: ascii(content[:40]),
)
def test_spreadsheet_forms_read_alike(read, content):
    table = read(content)
    values = table.numbers(["height", "temperature"])
    assert_array_equal([values["height"], values["temperature"]], [[0, 1500], [4.5, -3.25]])
    assert [table.columns[name].units for name in ("height", "temperature")] == ["m", "°C"]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "--"])
def test_words_for_no_value(read, cell):
    values = read(CLEAN.replace("4.5", cell)).numbers(["temperature"])
    assert_array_equal(values["temperature"], [np.nan, -3.25])


@pytest.mark.parametrize(
    ("header", "cell", "zone"),
    [
        ("time", "2021-02-13T18:30:00Z", "UTC"),
        ("time", "2021-02-13 19:30+01:00", "UTC"),
        ("time", "2021-02-13 19:30 UTC+1", "UTC"),
        ("time (UTC+1)", "2021-02-13 19:30", "UTC"),
        ("time_utc", "2021/02/13 18:30", "UTC"),
        ("time", "1613241000", "UTC"),
        ("Local time", "2021-02-13 18:30", "local"),
        ("time", "2021-02-13 18:30 CET", "local"),
        ("time", "13.02.2021 18.30", None),
        ("time", "13.02.21 18:30", None),
        ("time", "13/02/2021 18:30", None),
        ("time", "13-2-2021 18:30:00,0", None),
        ("time", "2/13/2021 6:30 PM", None),
        ("time", "13-Feb-2021 18:30", None),
        ("time", "February 13, 2021 18:30", None),
        ("time", "202102131830", None),
        ("time", "44240,7708333", None),
        ("date;time", "13/02/2021;18:30", None),
        ("year;month;day;hour;minute", "2021;2;13;18;30", None),
    ],
)
def test_spellings_of_time(read, header, cell, zone):
    time, found = read(f"{header};height\n{cell};0\n").times()
    assert (time[0], found) == (np.datetime64("2021-02-13T18:30"), zone)


def test_an_ambiguous_date_is_an_error_until_something_settles_it(read):
    text, february = "time,height\n01/02/2021 18:00,0\n", np.datetime64("2021-02-01T18")
    with pytest.raises(InputError, match=r"line 2: the date '01/02/2021 18:00' is ambiguous.*dayfirst"):
        read(text).times()
    assert read(text).times(dayfirst=True)[0][0] == february
    assert read(text).times(dayfirst=False)[0][0] == np.datetime64("2021-01-02T18")
    assert read(text + "13/02/2021 18:00,0\n").times()[0][0] == february
    assert read(text.replace("time", "time (dd/mm/yyyy)")).times()[0][0] == february
    with pytest.raises(InputError, match="ambiguous"):
        read("time,height\n21/02/13 18:00,0\n").times()


@pytest.mark.parametrize("cells", [["18:00"], ["2021-13-01"], ["13/02/2021", "02/13/2021"], ["7"], ["Total"]])
def test_what_is_not_a_date_is_refused(read, cells):
    with pytest.raises(FormatError, match=f"line {len(cells) + 1}: .* not a date"):
        read("time,height\n" + "".join(f"{cell},0\n" for cell in cells)).times()


def test_an_ambiguous_number_is_an_error_until_the_mark_is_given(read):
    table = read("height;temperature\n1.500;4\n")
    with pytest.raises(InputError, match=r"line 2: '1\.500' is ambiguous.*decimal="):
        table.numbers(["height", "temperature"])
    assert [table.numbers(["height"], mark)["height"][0] for mark in ".,"] == [1.5, 1500]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("-3.25", "about 3"), "line 3: 'about 3' in column 'temperature'"),
        (CLEAN.replace("4.5", "4,5"), "line 2: 4 cells under 3 headers"),
        (CLEAN.replace(",a", ',"a'), "never closed"),
        ("height,temperature,temperature\n0,1,2\n", "several columns"),
        ("height,temperature\n", "no rows"),
        ("0,4.5\n1500,3\n", "no header"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "neither a text table"),
    ],
)
def test_faults_name_the_cause(read, content, cause):
    with pytest.raises(FormatError, match=cause):
        read(content).numbers(["height", "temperature"])


def test_a_last_row_cut_short_is_left_out(read):
    with pytest.warns(IceFuzzWarning, match="line 3 is cut short"):
        assert read(CLEAN[:-5]).lines == [2]


@pytest.mark.filterwarnings("ignore::icefuzz_xr.IceFuzzWarning")
@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 70), st.integers(0, 4), st.text('0123456789.,;:-+/"\n\t eTZ#\0é', max_size=6))
def test_damage_gives_a_table_or_our_error(read, start, length, inserted):
    text = "time,height,temp\n2021-01-26 18:00,0,4.5\n26/01/2021 18:00,1500,-3.25\n"
    try:
        table = read(text[:start] + inserted + text[start + length :])
        columns, dated = table.numbers(["height", "temperature"]), table.times()
    except IceFuzzError:
        return
    assert all(len(column) == len(table.lines) for column in [*columns.values(), *(dated or ())[:1]])
