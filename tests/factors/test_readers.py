"""Factor files of other programs and other people: what is read, what is told, what is refused."""

import io
import math
import re
import warnings
import zipfile

import numpy as np
import pytest
from scipy import stats

import sbstats as sb
from sbstats.factors.readers import files

openpyxl = pytest.importorskip("openpyxl")

DEPTH = sb.Factors({"depth": (1, 5)})
TWO = sb.Factors({"a": (0, 1), "c": (0, 5)})


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "factors.txt").write_text(content, encoding="utf-8")
        return sb.Factors.read(tmp_path / "factors.txt", **options)

    return read


def column(factors, name):
    return factors.to_frame()[name].tolist()


def bounds(factors):
    return factors.to_frame()[["low", "high"]].to_numpy(float)


class TestHeaders:
    @pytest.mark.parametrize(
        "header",
        [
            "ParameterName,MinValue,MaxValue",
            "par,min,max",
            "Parameter,Min (SI),Max (SI)",
            "PARAM_NAME,LOWER_BOUND,UPPER_BOUND",
            "soil.id.name,range.lo [m],range.hi [m]",
            "parnme,parlbnd,parubnd",
            "varname,minval,maxval",
            ",min_m,max_m",
            "#name,lowerBound,upperBound",
            "! name,lower,upper",
        ],
    )
    def test_words_are_found_in_any_style(self, read, header):
        assert read(f"{header}\ndepth,1,5\n") == DEPTH

    def test_headers_of_several_words_are_not_split(self, read):
        factors = read("Parameter\tDefault value\tMin (m)\tMax (m)\ndepth\t2\t1\t5\n")
        assert factors == sb.Factors({"depth": {"low": 1, "high": 5, "nominal": 2}})

    def test_the_notes_say_what_was_recognised_and_what_was_not_used(self, read):
        factors = read("Plant study\nPar,Default,Min,Max,Unit\ndepth,2,1,5,m\n")
        assert column(factors, "nominal") == [2]
        assert all(part in repr(factors) for part in ("Plant study", "'Default' as", "'Unit'"))

    def test_a_column_that_could_matter_is_left_out_with_a_warning(self, read):
        with pytest.warns(sb.ReadingWarning, match="Not used: column 'vary', 'Soil group'"):
            assert read("name,low,high,vary,Soil group\ndepth,1,5,0,top\n") == DEPTH

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            ("name,hard_min,soft_min,max\ndepth,0,1,5\n", "could both be 'low'"),
            ("name,log10_min,log10_max\ndepth,0,1\n", "columns="),
            ("Parameter name min max default\ndepth 1 5 2\n", "more words"),
            ("name,default\ndepth,3\n", "percent=20"),
            ("depth 3\nrate 4\n", "percent=20"),
            ("! the lower limit of each parameter is in column 3\nd | 2 | 1 | 5\n", "no header"),
        ],
    )
    def test_what_is_unclear_is_refused(self, read, content, message):
        with pytest.raises(sb.FactorError, match=message):
            read(content)

    def test_words_of_other_programs(self, read):
        factors = read(
            "name;type;low;high;log;choices\nk;float;0.01;1;True;\nn;int;1;9;False;\n"
            "rule;categorical;;;;first,last,any\n"
        )
        assert column(factors, "scale") == ["log", "linear", "linear"]
        assert factors.space.level_names(2) == ["first", "last", "any"]

    def test_factors_that_run_across_the_page(self, read):
        with pytest.warns(sb.ReadingWarning, match="Each column was read as a factor"):
            assert read(",a,c\nlower,0,0\nupper,1,5\n") == TWO
        with pytest.raises(sb.FactorError, match="columns="):
            read("Größe,von,bis\nT_min,0,1\nT_max,2,3\n")

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            ("name,value,min (%),max (%)\ndepth,3,-10,10\n", "percent="),
            ("name,low,high,log\ndepth,1,5,yes\n", "'log' as scale"),
            ("name,low,high,distribution\ndepth,1,5,norm\nk,9,2,norm\n", "as SALib reads them"),
            ("name,mean,sd\ndepth,1,5\n", "normal distribution"),
            ("name,low,high,default\ndepth,1,5,2\nwidth,,,3\n", "Never varied.*'width'"),
            ("name,low,high\n#depth,1,5\n", "starts with #"),
            ("name,low,high\na,1,5\nb,1,5\nTotal,2,10\n", "may be a sum: row 4"),
            ("name,low,high,report_as\na,0,1,Rain\nb,0,1,rain.\nc,0,1,Rain\n", "read as different"),
            ("depth 10 2\n", "above its high"),
        ],
    )
    def test_a_reading_that_could_be_wrong_is_told(self, read, content, message):
        with pytest.warns(sb.ReadingWarning, match=message):
            read(content)


class TestNamedColumns:
    CONTENT = "Größe,bis,von,type\ndepth,5,1,integer\n"

    @pytest.mark.parametrize("name, low, high", [("größe", "von", "bis"), (1, "3", "bis")])
    def test_by_header_or_number(self, read, name, low, high):
        factors = read(self.CONTENT, columns={"name": name, "low": low, "high": high, "type": None})
        assert factors == DEPTH

    def test_without_a_header(self, read):
        factors = read(
            '! split at "| "\ndepth | 2 | 1 | 5\n', columns={"nominal": 2, "low": 3, "high": 4}
        )
        assert factors == sb.Factors({"depth": {"low": 1, "high": 5, "nominal": 2}})

    @pytest.mark.parametrize(
        ("columns", "message"),
        [
            ({"von": "low"}, "key 'von'"),
            ({"name": "Größe", "low": "fon", "high": "bis"}, "'fon'"),
            ({"low": 0}, "from 1"),
            ({"low": 2, "high": 2}, "twice"),
            (["name"], "not a dict"),
        ],
    )
    def test_mistakes(self, read, columns, message):
        with pytest.raises(sb.FactorError, match=message):
            read(self.CONTENT, columns=columns)


class TestRows:
    @pytest.mark.parametrize(
        "content",
        [
            "a 0 1\nc\t0\t5\n",
            "# name lower upper\na 0 1\n#b 0 5\nc 0 5\n",
            "# name lower upper\na 0 1\n# soil values follow\nc 0 5\n",
            "name lower upper\na 0 1 # first\n# soil values follow\nc 0 5\n",
            "```csv\nname,low,high\na,0,1\nc,0,5\n```\n",
            "# name max min\na 1 0\nc 5 0\n",
            "# parameter min and max values as in the report\na 0 1\nc 0 5\n",
        ],
    )
    def test_comments_and_mixed_spacing(self, read, content):
        assert read(content) == TWO

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            ("name,low,high\n,m,m\na,0,1\nc,0,5\n", "row of units: row 2"),
            ("name,low,high\n(-),(m),(m)\na,0,1\nc,0,5\n", "row of units: row 2"),
            ("name,low,high\na,0,1\nSoil values,,\nc,0,5\n", "heading.*row 3"),
            ("Inputs\na,0,1\nc,0,5\n", "title.*row 1"),
            (",V1,V2\na,0,1\nc,0,5\n", "header.*row 1"),
        ],
    )
    def test_a_row_that_is_left_out_is_named(self, read, content, message):
        with pytest.warns(sb.ReadingWarning, match=message):
            assert read(content) == TWO

    @pytest.mark.parametrize("first", ["depth 1", "depth,1,5"])
    def test_a_first_row_that_could_be_a_factor_is_refused(self, read, first):
        with pytest.raises(sb.FactorError, match="row 1"):
            read(f"{first}\nrate 0.1 0.9\nloss 0 10\n")

    def test_too_many_factors_are_refused_before_they_are_parsed(self, read, monkeypatch):
        monkeypatch.setattr(files, "MAX_FACTORS", 2)
        monkeypatch.setattr("sbstats.factors.columns.MAX_FACTORS", 2)
        assert read('name,low,high,note\n\na,0,1,"x\ny"\n,,,\n# remark\nc,0,5,\n') == TWO
        monkeypatch.delattr(files, "load_first")
        with pytest.raises(sb.FactorError, match="There are 3 factors"):
            read("name,low,high\na,0,1\nb,0,1\nc,0,1")


class TestSALib:
    @pytest.mark.parametrize("header", ["", "# name lower_bound upper_bound group_name\n"])
    def test_a_group_is_reported_as_one_and_not_moved_as_one(self, read, header):
        factors = read(f"{header}a 0 1 G1\nb 0 5 G2\nc 0 5 G2\n")
        assert column(factors, "report_as")[1:] == ["G2", "G2"] and factors.space.size == 3

    @pytest.mark.parametrize(
        "content",
        [
            "depth 10 2 NA norm\nk 1e-6 1e-2 NA logunif\n",
            "# name lower upper group dist\ndepth 10 2 NA norm\nk 1e-6 1e-2 NA logunif\n",
            "name,low,high,distribution\ndepth,10,2,norm\nk,1e-6,1e-2,logunif\n",
            "name,min,max,dist,mean,sd\ndepth,,,normal,10,2\nk,1e-6,1e-2,log-uniform,,\n",
        ],
    )
    def test_a_mean_and_a_deviation_are_not_bounds(self, read, content):
        factors = read(content)
        expected = [[10 - 2 * 1.959964, 10 + 2 * 1.959964], [1e-6, 1e-2]]
        np.testing.assert_allclose(bounds(factors), expected, rtol=1e-6)
        assert column(factors, "scale") == ["linear", "log"]

    @pytest.mark.parametrize(
        ("dist", "numbers", "median"),
        [
            ("norm", [3, 2], 3),
            ("lognorm", [1, 0.5], math.e),
            ("triang", [1, 3, 0], 3 - math.sqrt(2)),
            ("truncnorm", [0, 50, 0, 1], stats.norm.ppf(0.75)),
            ("weibull", [2, 3, 1], 1 + 3 * math.sqrt(math.log(2))),
        ],
    )
    def test_the_distributions_of_a_problem(self, dist, numbers, median):
        space = sb.Factors({"names": ["a"], "bounds": [numbers], "dists": [dist]}).space
        assert space.values(space.quantiles(np.array([0.5]))) == pytest.approx([median], rel=1e-4)

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            ("depth 2 1 5\nrate 0.5 0.1 0.9\nloss 3 1 5\n", "holds numbers.*Add a header"),
            ("depth 1 5 m\nwidth 2 6 m\nrate 0.1 0.9 1/d\n", "holds units.*Add a header"),
            ("depth 1 5 soil depth\n", "column 5"),
            ("depth 1 -5 NA norm\n", "positive standard deviation"),
        ],
    )
    def test_other_columns_are_not_taken_for_salibs(self, read, content, message):
        with pytest.raises(sb.FactorError, match=message):
            read(content)


class TestNumbersInsideCells:
    @pytest.mark.parametrize("levels", ["0,5|1,250|2", "0,5; 1,250; 2", "[0.5, 1.25, 2]"])
    def test_levels_show_their_own_decimal_mark(self, read, levels):
        assert column(read(f"name\tlevels\npipe\t{levels}\n"), "levels") == [[0.5, 1.25, 2]]

    @pytest.mark.parametrize("levels", ["0,5, 1,25, 2", "1,2,3", "1,250|2,500"])
    def test_a_comma_with_two_meanings_is_refused(self, read, levels):
        with pytest.raises(sb.FactorError, match="row 2, column 'levels'"):
            read(f"name\tlevels\npipe\t{levels}\n")

    def test_the_cell_that_a_normal_distribution_lacks_is_named(self, read):
        with pytest.raises(sb.FactorError, match=r"row 2, .* standard deviation is not"):
            read("Name,Distribution,Mean,SD\nrain,normal,45,n/a\n")

    def test_the_remedy_for_numbers_in_unknown_columns_works(self, read):
        content = "name,distribution,p1,p2\nrain,normal,5,10\n"
        with pytest.raises(sb.FactorError, match=re.escape("columns={'mean': 3, 'sd': 4}")):
            read(content)
        factors = read(content, columns={"mean": 3, "sd": 4})
        assert bounds(factors)[0] == pytest.approx(stats.norm(5, 10).interval(0.95))


class TestPEtab:
    HEADER = (
        "parameterId parameterName parameterScale lowerBound upperBound nominalValue estimate\n"
    )

    def test_scale_nominal_value_and_constants(self, read):
        rows = "k_on binding log10 0.001 10 0.5 1\nratio  log10   0 0\nc c lin -5 5 2 1\n"
        frame = read((self.HEADER + rows).replace(" ", "\t")).to_frame().set_index("name")
        assert frame.loc["k_on", ["low", "high", "nominal"]].tolist() == [0.001, 10, 0.5]
        assert frame.loc["ratio", ["low", "high"]].tolist() == [0, 0]
        assert frame["scale"].tolist() == ["log", "linear", "linear"]

    def test_the_identifier_is_the_name_in_any_letter_case(self, read):
        content = f"{self.HEADER.upper()}k_on binding lin 1 5 2 1\n".replace(" ", "\t")
        assert read(content).names == ["k_on"]

    @pytest.mark.parametrize(("end", "message"), [(" 0", "nominalValue"), ("2 maybe", "0 or 1")])
    def test_mistakes(self, read, end, message):
        with pytest.raises(sb.FactorError, match=message):
            read(f"{self.HEADER}k k lin 1 5 {end}\n".replace(" ", "\t"))


class TestDefaults:
    @pytest.mark.parametrize(
        "content",
        [
            "name,default\na,5\nb,-0.5\n",
            "Parameter;Unit;Value\na;m;5\nb;s;-0,5\n",
            "# my model\na 5\nb -0.5\n",
            "a: 5\nb: -0.5\n",
            "name,low,high,nominal\na,4,6,5\nb,,,-0.5\n",
        ],
    )
    def test_bounds_are_made_around_them(self, read, content):
        factors = read(content, percent=20)
        assert factors.names == ["a", "b"]
        assert bounds(factors).tolist() == [[4, 6], [-0.6, -0.4]]
        assert column(factors, "nominal") == [5, -0.5]

    def test_every_kind_of_default(self, read):
        content = "name,value,type\nk,6,\nn,9,integer\nrule,FIFO,\non,TRUE,\nloss,0,\n"
        frame = read(content, factor=3).to_frame()
        assert frame["low"].tolist() == [2, 3, "FIFO", True, 0]
        assert frame["high"].tolist() == [18, 27, "FIFO", True, 0]
        assert frame["scale"].tolist() == ["log", "log", "linear", "linear", "linear"]

    def test_the_bounds_of_a_file_can_be_set_aside(self, read):
        content, aside = "name,min,max,default\na,0,100,5\n", {"low": None, "high": None}
        with pytest.raises(sb.FactorError, match="set the file's bounds aside"):
            read(content, percent=20)
        assert bounds(read(content, percent=20, columns=aside)).tolist() == [[4, 6]]

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            ("name,default\na,5 mm\n", "row 2, column 'default'.*not a number"),
            ("name,default\na,5\nb,\n", "row 3.*default value is missing"),
            ("name,default\na,about 5\n", "not a number"),
            ("name;default\na;1,250\n", "decimal comma"),
            ("a 1 5\nb 2 3\n", "several numbers"),
            ("name,default,default\na,1,2\n", "could both be"),
        ],
    )
    def test_mistakes(self, read, content, message):
        with pytest.raises(sb.FactorError, match=message):
            read(content, percent=20)


class TestWorkbooks:
    def test_the_active_sheet_is_read_and_the_other_named(self, tmp_path):
        book, path = openpyxl.Workbook(), tmp_path / "factors.xlsx"
        for sheet, high in ((book.active, 9), (book.create_sheet("current"), 5)):
            sheet.append(["name", "low", "high"])
            sheet.append(["depth", 1, high])
        book.active = 1
        book.save(path)
        with pytest.warns(sb.ReadingWarning, match="'current' was read, and not 'Sheet'"):
            assert sb.Factors.read(path) == DEPTH
        assert column(sb.Factors.read(path, sheet="sheet"), "high") == [9]
        with pytest.raises(sb.FactorError, match="no sheet 'old'"):
            sb.Factors.read(path, sheet="old")

    @pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"])
    def test_a_formula_that_was_never_calculated(self, tmp_path, stored):
        book, buffer = openpyxl.Workbook(), io.BytesIO()
        book.active.append(["name", "low", "high"])
        book.active.append(["depth", 1, "=5*B2"])
        book.save(buffer)
        with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(tmp_path / "f.xlsx", "w") as new:
            for name in old.namelist():
                new.writestr(name, re.sub(rb"<v ?/>|<v></v>", stored, old.read(name)))
        with pytest.raises(sb.InputError, match=r"row 2, column 3.*recalculate"):
            sb.Factors.read(tmp_path / "f.xlsx")


def test_no_factor_is_lost_or_changed_in_silence(read):
    """Whatever is done to a file's layout, it is read right, or a message says otherwise."""
    rng = np.random.default_rng(0)
    headers = ["", "name low high", "# name lower upper", "Par MinValue MaxValue", "A title"]
    read_right = 0
    for _ in range(150):
        gaps = rng.choice([" ", "\t", ",", ";"], size=2)
        lines = [rng.choice(headers), "a 0 1", "b 2 3", "c 4 5"]
        lines = [line.replace(" ", gaps[int(rng.random() < 0.15)]) for line in lines]
        lines.insert(rng.integers(5), rng.choice(["", "# a remark", "! 2 more to come"]))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                factors = read("\n".join(lines))
            except (sb.InputError, sb.ReadingWarning):
                continue
        assert factors == sb.Factors({"a": (0, 1), "b": (2, 3), "c": (4, 5)}), lines
        read_right += 1
    assert read_right > 50


class TestCellsThatAreNotBounds:
    @pytest.mark.parametrize(
        "sides", ["err_low,err_high", "Lower error,Upper error", "min multiplier,max multiplier"]
    )
    def test_changes_from_a_default_are_not_its_bounds(self, read, sides):
        content = f"name,value,{sides}\ndepth,1,0.5,2\n"
        with pytest.raises(sb.FactorError, match="default values and no bounds"):
            read(content)
        assert bounds(read(content, columns={"low": 3, "high": 4})).tolist() == [[0.5, 2]]

    def test_a_factor_beside_a_default_may_be_a_multiplier(self, read):
        with pytest.warns(sb.ReadingWarning, match="changes from the nominal value"):
            read("name,default,min_factor,max_factor\ndepth,1,0.5,2\n")

    @pytest.mark.parametrize("header", ["", "name,settings\n"])
    def test_bars_between_levels_do_not_part_columns(self, read, header):
        content = f"{header}pumps,1|2|3\ntanks,2|4|8\n"
        with pytest.raises(sb.FactorError, match="name the columns"):
            read(content)
        if header:
            assert column(read(content, columns={"levels": 2}), "levels") == [[1, 2, 3], [2, 4, 8]]

    def test_a_name_between_bars_may_hold_a_comma(self, read):
        assert read("k[1,2]|1|5\n") == sb.Factors({"k[1,2]": (1, 5)})

    def test_a_second_header_is_not_a_factor_in_silence(self, read):
        with pytest.warns(sb.ReadingWarning, match="looks like a header: row 3"):
            read("name,low,high\na,1,2\nParameter,Max,Min\nb,3,1\n")

    def test_one_bad_bound_does_not_take_the_log_scale_from_all(self, read):
        rows = "a,log10,1e-5,1e5\nb,log10,0,1\n"
        with pytest.raises(sb.FactorError, match=r"row 3.*log scale"):
            read(f"parameterId,parameterScale,lowerBound,upperBound\n{rows}")
        with pytest.warns(sb.ReadingWarning, match="'transform' was not used"):  # Format 1 opens.
            assert bounds(read(f"name,transform,low,high\n{rows}"))[1].tolist() == [0, 1]

    def test_the_numbers_of_a_prior_are_not_taken_for_its_name(self, read):
        with pytest.warns(sb.ReadingWarning, match="Not used: column 'priorParameters'"):
            factors = read("par,min,max,priorParameters,priorDistribution\nk,1,5,1;5,loguniform\n")
        assert column(factors, "scale") == ["log"]

    def test_a_stated_scale_is_kept_around_a_default(self, read):
        factors = read("name,default,scale\na,2,linear\nb,2,\n", factor=2)
        assert column(factors, "scale") == ["linear", "log"]
        assert bounds(factors).tolist() == [[1, 4], [1, 4]]

    @pytest.mark.parametrize(
        ("content", "options", "expected"),
        [
            ("name,base_mean,min,max\na,2,1,3\nb,5,,\n", {}, [[1, 3], [5, 5]]),
            ("name,value,default\na,2,\nb,4,\n", {"percent": 50}, [[1, 3], [2, 6]]),
        ],
    )
    def test_a_missing_number_points_to_the_column_with_it(self, read, content, options, expected):
        with pytest.raises(sb.FactorError, match=re.escape("columns={'nominal': 2}")):
            read(content, **options)
        with warnings.catch_warnings(action="ignore", category=sb.ReadingWarning):
            assert bounds(read(content, columns={"nominal": 2}, **options)).tolist() == expected


def petab_table(tmp_path, *rows):
    header = "parameterId,lowerBound,upperBound,nominalValue,estimate,priorDistribution,"
    path = tmp_path / "parameters.tsv"
    path.write_text("\n".join([f"{header}priorParameters", *rows]).replace(",", "\t"))
    return sb.Factors.read(path)


@pytest.mark.parametrize(
    ("prior", "quantile"),
    [
        ("normal,5;0.5", 5 + 0.5 * 0.67449),
        ("laplace,5;2", 5 + 2 * np.log(2)),
        ("cauchy,5;2", 7),
        ("log-normal,1;2", np.exp(1 + 2 * 0.67449)),
        ("log-laplace,1;2", np.exp(1 + 2 * np.log(2))),
        ("exponential,3", 3 * np.log(4)),
        ("gamma,1;3", 3 * np.log(4)),
        ("chisquare,2", 2 * np.log(4)),
        ("rayleigh,3", 3 * np.sqrt(2 * np.log(4))),
        ("uniform,4;6", 5.5),
        ("log-uniform,1;16", 8),
    ],
)
def test_the_priors_of_petab_2_have_their_upper_quartiles(prior, quantile, tmp_path):
    factors = petab_table(tmp_path, f"k,-inf,inf,,true,{prior}", "c,,,2,false,,")
    space = sb.Factors(factors, tail=1e-9).space
    found = space.values(space.quantiles([0.75]))
    assert found == pytest.approx([quantile, 2], rel=1e-4)


def test_petab_bounds_cut_a_prior_and_question_only_the_nominal_value_outside_them(tmp_path):
    with pytest.warns(sb.ReadingWarning, match="nominal value of 'b' is outside"):
        frame = petab_table(tmp_path, "a,5,9,5.5,true,uniform,4;6", "b,0,10,11,true,,").to_frame()
    assert np.allclose(
        frame[["low", "high", "nominal"]], [[5, 6, 5.5], [0, 10, np.nan]], equal_nan=True
    )
    with pytest.raises(sb.FactorError, match="not a prior of PEtab"):
        petab_table(tmp_path, "a,0,9,5,true,normal,4")


def test_salib_may_cut_a_normal_on_one_side_and_list_no_groups():
    problem = {"names": ["a"], "bounds": [[1, np.inf, 1, 2]], "dists": ["truncnorm"], "groups": []}
    frame = sb.Factors.from_salib(problem).to_frame()
    # The 97.5% point of a half-normal is the 98.75% point of the normal.
    assert frame.loc[0, ["low", "high"]].tolist() == pytest.approx([1, 1 + 2 * 2.2414], rel=1e-4)
