import numpy as np
import pytest

from kalman_ros import InputError
from kalman_ros.offline.replay import read_reference

CLEAN = "t,latitude,longitude,yaw\n1533226488.25,37.5,-122.125,\n1533226489.5,37.75,-122.25,1.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("Fahrt über die Brücke\n" + CLEAN.replace("tude", "tude (°)")).encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "Excel's hint": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1533226", "1.533.226."),
    "quoted decimal commas": 't,lat,lon\n"1533226488,25","37,5","-122,125"\n'
    '"1533226489,5","37,75","-122,25"',
    "spaces": "# " + CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "title and blank rows": 'Drive 7, "north, loop\n\n' + CLEAN.replace("\n", "\n,,,\n\n"),
    "order and case": "Longitude,T,LATITUDE\n-122.25,1533226489.5,37.75\n"
    "-122.125,1533226488.25,37.5",
    "a row with no place": CLEAN + "1533226490,,NaN,\n",
    "joined files": CLEAN + CLEAN,
    "typeset minus": CLEAN.replace("-", "\u2212"),
}
REFUSED = {
    "the file is empty": "",
    "no header names the columns": CLEAN.partition("\n")[2],
    "use ';' between columns": CLEAN.replace(".", ","),
    "line 3: latitude is '37.75N'": CLEAN.replace("37.75", "37.75N"),
    "line 2: t is '2018-08-02 08:34'": CLEAN.replace("1533226488.25", "2018-08-02 08:34"),
    "line 4 has 2 values": CLEAN + "1533226490,37.",
    "check the order of the columns": CLEAN.replace("latitude,longitude", "longitude,latitude"),
    "spreadsheets round": "t,lat,lon\n1.53E+09,37.5,1\n1.53E+09,37.6,1\n",
    "must be in deg": CLEAN.replace("latitude", "latitude [rad]"),
    "2 columns for t": CLEAN.replace("yaw", "T"),
    "no row below the header": "t,x,y\n",
    "save or unpack it as CSV": b"PK\x03\x04",
}


def read(tmp_path, content):
    (tmp_path / "ref.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_reference(tmp_path / "ref.csv")


@pytest.mark.parametrize("form", SAME)
def test_files_as_people_save_them(tmp_path, form):
    reference = read(tmp_path, SAME[form])
    assert (reference.geodetic, reference.incomplete) == (True, form == "a row with no place")
    np.testing.assert_array_equal(reference.times, [1533226488.25, 1533226489.5])
    np.testing.assert_array_equal(reference.positions, [[37.5, -122.125], [37.75, -122.25]])


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_names_its_cause(tmp_path, cause):
    with pytest.raises(InputError) as error:
        read(tmp_path, REFUSED[cause])
    assert cause in str(error.value)
    assert "ref.csv" in str(error.value)


def test_a_reference_in_metres(tmp_path):
    reference = read(tmp_path, "t;x [m];y [m]\n1;1,234;-2\n")
    assert (reference.geodetic, reference.positions.tolist()) == (False, [[1.234, -2.0]])


@pytest.mark.parametrize("failure", ["#DIV/0!", "#N/A", "#WERT!", "#NAME?", "#####", "Err:502"])
def test_a_failed_formula_is_counted_in_any_column_and_a_comment_is_not(tmp_path, failure):
    rows = f"{failure},37.5,1,0\n9,{failure},1,0\n# a note, 1, 2\n#8,37.5,1,0\n###,to,do\n"
    reference = read(tmp_path, CLEAN + rows)
    assert (len(reference.times), reference.incomplete) == (2, 2)
    assert read(tmp_path, f"speed,t,x,y\n{failure},1,2,3\n").times.tolist() == [1.0]


@pytest.mark.parametrize(
    ("title", "cells", "yaws"),
    [
        ("yaw", ("", "1.5"), [np.nan, 1.5]),
        ("Yaw [deg]", ("90", "#REF!"), [np.pi / 2, np.nan]),
        ("yaw_rad", ("90", "91"), [90.0, 91.0]),
        ("yaw", ("5", "7"), [5.0, 7.0]),
        ("yaw", ("90", "91"), "name the column yaw_deg"),
        ("yaw", ("north", "1"), "line 3: yaw is 'north'"),
    ],
)
def test_a_yaw_is_read_or_explained_and_never_spoils_the_places(tmp_path, title, cells, yaws):
    reference = read(tmp_path, f"t,x,y,{title}\n2,0,0,{cells[1]}\n1,0,0,{cells[0]}\n")
    assert reference.times.tolist() == [1.0, 2.0]
    if isinstance(yaws, str):
        assert reference.yaws is None
        assert yaws in reference.yaw_problem
    else:
        np.testing.assert_allclose(reference.yaws, yaws)


def test_two_places_for_one_time_cost_only_those_rows(tmp_path):
    reference = read(tmp_path, "t,x,y,yaw\n1,0,0,0.1\n2,1,0,0.2\n2,5,0,0.2\n3,2,0,0.3\n")
    assert (reference.times.tolist(), reference.ambiguous) == ([1.0, 3.0], 2)
    assert reference.yaws.tolist() == [0.1, 0.3]
    with pytest.raises(InputError, match="spreadsheets round"):
        read(tmp_path, "t,x,y\n" + "".join(f"{i // 2},{i},0\n" for i in range(9)))


def test_an_endless_file_is_refused():
    with pytest.raises(InputError, match="larger than the limit"):
        read_reference("/dev/zero")
