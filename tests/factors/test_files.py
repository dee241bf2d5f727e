"""Factor and run files as people save them."""

import re
import zipfile

import pandas as pd
import pytest
from helpers import AWKWARD_NAMES

import sbstats as sb
from sbstats.runs.tables.sheet import add_wanted
from sbstats.spreadsheets import reading

openpyxl = pytest.importorskip("openpyxl")

CLEAN = "name,low,high,sign\nNA,-0.5,1250.5,+\n001,2,4,-\ndébit,0.001,0.25,+\n"
FACTORS = sb.Factors({"NA": (-0.5, 1250.5, "+"), "001": (2, 4, "-"), "débit": (0.001, 0.25, "+")})


def european(text):
    return text.replace(",", ";").replace(".", ",")


def titled(text):
    return f"Study of the plant, March\n\n{text}"


DIALECTS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Windows lines": lambda text: text.replace("\n", "\r\n").encode(),
    "Mac lines": lambda text: text.replace("\n", "\r").encode(),
    "no last line break": lambda text: text.rstrip().encode(),
    "decimal commas": lambda text: european(text).encode(),
    "title": lambda text: titled(text).encode(),
    "title and decimal commas": lambda text: titled(european(text)).encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n").encode(),
    "spaces": lambda text: text.replace(",", " ,\N{NO-BREAK SPACE}").encode(),
    "Unicode minus": lambda text: text.replace("-", "\N{MINUS SIGN}").encode(),
    "extra column": lambda text: text.replace("\n", ",remark\n").encode(),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


def workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Table")
    for row in rows:
        sheet.append(row)
    book.save(path.with_suffix(".xlsx"))
    return path.with_suffix(".xlsx")


class TestFactorFiles:
    @pytest.mark.parametrize("dialect", DIALECTS)
    def test_dialects(self, path, dialect):
        path.write_bytes(DIALECTS[dialect](CLEAN))
        assert sb.Factors.read(path) == FACTORS

    @pytest.mark.parametrize("header", ["Parameter,Lower,Upper,SIGN", " Factor , min , MAX ,Sign"])
    def test_headers(self, path, header):
        path.write_bytes(CLEAN.replace("name,low,high,sign", header).encode())
        assert sb.Factors.read(path) == FACTORS

    def test_a_western_code_page_is_read_with_a_warning(self, path):
        path.write_bytes(CLEAN.encode("cp1252"))
        with pytest.warns(sb.EncodingGuessWarning, match="row 4, column 1"):
            assert sb.Factors.read(path) == FACTORS

    def test_another_code_page_must_be_named(self, path):
        path.write_bytes("name,low,high\nрасход,0,1\n".encode("cp1251"))
        with pytest.raises(sb.InputError, match=r"row 2, column 1.*encoding"):
            sb.Factors.read(path)
        assert sb.Factors.read(path, encoding="cp1251").names == ["расход"]

    @pytest.mark.filterwarnings("ignore::sbstats.EncodingGuessWarning")
    @pytest.mark.parametrize("name", ["niño", "µ_max", "Ångström", "coût €", "k_é", "Δp ±½ §"])
    def test_short_files_keep_their_names_in_every_encoding(self, path, name):
        text = f"name,low,high\n{name},0,1\n"
        codecs = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
        for codec in codecs[: -1 if "Δ" in name else None]:
            path.write_bytes(text.encode(codec))
            assert sb.Factors.read(path).names == [name], codec

    def test_a_mark_outranks_a_named_encoding_and_a_wrong_name_is_refused(self, path):
        path.write_bytes(CLEAN.encode("utf-8-sig"))
        assert sb.Factors.read(path, encoding="cp1251") == FACTORS
        path.write_bytes(CLEAN.encode("cp1252"))
        for encoding in ("utf-8", "western"):
            with pytest.raises(sb.InputError, match=f"is not {encoding} text"):
                sb.Factors.read(path, encoding=encoding)

    def test_an_ambiguous_number_needs_the_decimal_mark(self, path):
        path.write_text("name;low;high\na;1;1.250\n")
        with pytest.raises(sb.FactorError, match="row 2, column 'high'"):
            sb.Factors.read(path)
        highs = [sb.Factors.read(path, decimal=mark).to_frame()["high"][0] for mark in ".,"]
        assert highs == [1.25, 1250]

    def test_a_workbook(self, path):
        rows = [["Inputs"], [], ["Parameter", "Min", "Max", "Sign"], ["NA", -0.5, 1250.5, 1], []]
        rows += [["001", "2", 4, "-"], ["débit", 0.001, 0.25, "+"]]
        assert sb.Factors.read(workbook(path, rows)) == FACTORS

    @pytest.mark.parametrize("gap", [" ", ",", "\t"])
    def test_salib_parameter_files(self, path, gap):
        rows = ["a 0 1 g unif", "b 1 100 NA logunif", "c -1 1 g unif"]
        path.write_text("# inputs\n" + "\n".join(rows).replace(" ", gap) + "\n# the end\n")
        frame = sb.Factors.read(path).to_frame()
        assert frame[["name", "low", "high", "report_as", "scale"]].to_numpy().tolist() == [
            ["a", 0, 1, "g", "linear"],
            ["b", 1, 100, "", "log"],
            ["c", -1, 1, "g", "linear"],
        ]

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            (b"", "no factor table"),
            (b"name,low,high\n", "no factors"),
            (b"name,low,high\na,0,1\n\nb,0,\n", "row 4, column 'high'"),
            (b"name,low,high\na,0,5,1,5\n", "row 2, column 4.*more cells"),
            (b'name,low,high\n"a,0,1\nb,0,1\n', "never closed"),
            (b"name,low,high\na,5%,9%\n", "row 2, column 'low'"),
            (b"name,min,lower,max\na,0,1,2\n", "column 2.*column 3"),
            (b"a,0,1,+\n", "row 1, column 4"),
            (b"name,low,high\na\0b,0,1\n", "row 2, column 'name'.*control character"),
            (b"PK\x03\x04 broken", "not a readable xlsx"),
            (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        ],
    )
    def test_what_cannot_be_read_is_located(self, path, content, message):
        path.write_bytes(content)
        with pytest.raises(sb.InputError, match=message):
            sb.Factors.read(path)

    def test_the_size_limit(self, path, monkeypatch):
        monkeypatch.setattr(reading, "MAX_FILE_BYTES", 10)
        path.write_bytes(CLEAN.encode())
        with pytest.raises(sb.InputError, match="the limit is"):
            sb.Factors.read(path)

    @pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
    def test_awkward_names_stay_text_and_read_back(self, path, suffix):
        factors = sb.Factors(
            {**dict.fromkeys(AWKWARD_NAMES, (-1 / 8, 1e-9, "-")), "r": ("=a", "@b")}
        )
        path = path.with_suffix(suffix)
        factors.write(path)
        assert sb.Factors.read(path) == factors
        if suffix == ".xlsx":
            assert "f" not in {
                c.data_type for row in openpyxl.load_workbook(path).active for c in row
            }
        else:
            assert not re.search(r'(^|[,\t])"?[=@+]', path.read_text("utf-8-sig"), re.MULTILINE)


def fit(runs):
    return sb.SequentialBifurcation(runs, FACTORS, 1).fit()


def simulate(x):
    return x["NA"] / 100 - 3 * x["001"] + x["débit"]


class TestRunFiles:
    expected = pd.Series({"NA": 12.51, "001": -6.0, "débit": 0.249})
    runs = fit(simulate).runs

    def check(self, path):
        assert fit(path).params.to_dict() == pytest.approx(self.expected.to_dict())

    @pytest.mark.parametrize("dialect", DIALECTS)
    def test_dialects(self, path, dialect):
        path.write_bytes(DIALECTS[dialect](self.runs.to_csv(index=False, lineterminator="\n")))
        self.check(path)

    def test_a_code_page_is_recognised_from_the_names(self, path):
        self.runs.rename(columns={"y": "Y "}).to_csv(path, encoding="cp850")
        self.check(path)

    def test_a_workbook_in_which_a_name_became_a_number(self, path):
        self.check(workbook(path, [["run", "na", 1, "DÉBIT", "y"], *self.runs.to_numpy().tolist()]))

    @pytest.mark.parametrize("dialect", DIALECTS)
    def test_added_rows_keep_the_file_as_it_was(self, path, dialect):
        before = DIALECTS[dialect](self.runs[:2].to_csv(index=False, lineterminator="\n"))
        path.write_bytes(before)
        wanted = fit(path)
        assert add_wanted(path, wanted._record) == 2
        after = path.read_bytes()
        assert after.startswith(before) and ("decimal" in dialect) == (b"." not in after)
        assert fit(path).next_runs.equals(wanted.next_runs)
        assert add_wanted(path, fit(path)._record) == 0 and path.read_bytes() == after

    def test_a_file_without_run_numbers_gets_the_column(self, path):
        self.runs[:2].iloc[:, :0:-1].to_csv(path, index=False)
        add_wanted(path, fit(path)._record)
        frame = pd.read_csv(path)
        assert list(frame) == ["y", "débit", "001", "NA", "run"]
        assert frame["NA"].tolist() == self.runs["NA"][:4].tolist()

    def test_a_workbook_keeps_its_formulas_and_their_results(self, path):
        first, second = self.runs[:2].to_numpy().tolist()
        path = workbook(path, [list(self.runs), first, [*second[:-1], "=B3/100-3*C3+D3"]])
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:  # A spreadsheet stores each formula's result.
            for name, xml in members.items():
                archive.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%r</v>" % second[-1], xml))
        assert add_wanted(path, fit(path)._record) == 2
        book = openpyxl.load_workbook(path)
        assert book["Table"]["E3"].value == "=B3/100-3*C3+D3" and len(book.worksheets) == 2
        pd.testing.assert_frame_equal(fit(path).runs, self.runs[:2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('name,low,high,note\na,1,2,"6 inch\nb,1,2,x\nc,1,2,y', "row 2, column 4: a quote"),
        ('name,low,high,note\na,1,2,"\nb,on,off,"\nc,1,2,y\n', "row 2, column 4: a quote"),
        ("a,0,1,1\nb,0,1,-1\nc,0,1,1\n", "row 2, column 4: .* holds a sign"),
        ("a,0,1,1\nb,0,1,1\n", "row 1, column 4: .* holds a sign"),
    ],
)
def test_files_that_would_lose_or_merge_factors_are_refused(tmp_path, content, message):
    (tmp_path / "factors.csv").write_text(content)
    with pytest.raises(sb.InputError, match=message):
        sb.Factors.read(tmp_path / "factors.csv")


def test_a_note_of_several_lines_is_no_stray_quote(tmp_path):
    (tmp_path / "factors.csv").write_text('name,low,high,note\na,1,2,"so\nred, green, blue, or 3"')
    assert sb.Factors.read(tmp_path / "factors.csv").names == ["a"]


@pytest.mark.parametrize("mark", ["none", "None", "#N/A", "nan", "\N{EN DASH}", "NA"])
def test_marks_for_no_group_make_no_group(mark):
    assert sb.Factors(FACTORS.to_frame().assign(group=mark)).space.size == 3


def test_formats_that_cannot_be_written_are_refused_before_any_run(tmp_path):
    with pytest.raises(sb.InputError, match="Name it"):
        FACTORS.write(tmp_path / "factors.xls")
    with pytest.raises(sb.InputError, match="Name it"):
        sb.screen(lambda x: 1 / 0, FACTORS, 1, log=tmp_path / "runs.ods")
