"""read_mps gives the program that a file states, in every form, or says where the file is wrong."""

import bz2
import gzip
import io
import lzma
import pickle
import random
import re
import tracemalloc
from dataclasses import asdict

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_equal

from support.shared import SHARED, needs_shared
from thalweg import InputError, MPSError, ThalwegWarning, read_mps

FIXED = """\
NAME          BAKERY
* Every type of row, range and bound.
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  FLOUR
 G  DEMAND
 E  OVEN
 E  STAFF
 N  WASTE
COLUMNS
    BREAD     PROFIT             3.0   FLOUR              2.0
    BREAD     OVEN               1.0   WASTE              9.0
    CAKE      PROFIT             5.0   DEMAND             1.0
    CAKE      FLOUR           1.5E+0
    PIE       STAFF              -.5
    BUN       OVEN               1.0
    TART      STAFF              1.0
    ROLL      PROFIT            -1.0
RHS
    RHS       FLOUR             40.0   DEMAND             2.0
    RHS       PROFIT            -7.0
    RHS       OVEN              10.0   STAFF              4.0
RANGES
    RNG       FLOUR             30.0   DEMAND            -6.0
    RNG       OVEN               2.0   STAFF             -3.0
BOUNDS
 UP BND       BREAD              4.0
 LO BND       CAKE              -1.0
 FX BND       PIE                2.0
 FR BND       BUN
 MI BND       TART
 PL BND       ROLL
ENDATA
"""
FREE = re.sub(" +", " ", FIXED)
BLANKS = FIXED.replace("BREAD  ", "RYE B 1").replace("FLOUR", "F L R")
EXPECTED = {
    "cost": [3, 5, 0, 0, 0, -1],
    "matrix": [[2, 1.5, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [1, 0, 0, 1, 0, 0], [0, 0, -0.5, 0, 1, 0]],
    "row_lower": [10, 2, 10, 1],
    "row_upper": [40, 8, 12, 4],
    "lower": [0, -1, 2, -inf, -inf, 0],
    "upper": [4, inf, 2, inf, inf, inf],
    "constant": 7,
    "maximize": True,
}


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def read(content, **options):
    return read_mps(io.BytesIO(as_bytes(content)), **options)


def numbers(program):
    matrix = np.zeros(program.shape)
    columns = np.repeat(np.arange(program.shape[1]), np.diff(program.column_starts))
    np.add.at(matrix, (program.row_indices, columns), program.values)
    fields = vars(program) | {"matrix": matrix}
    return {key: np.asarray(fields[key]).tolist() for key in EXPECTED}


def without_set_names(text):
    return re.sub(r"(?<= )(RHS|RNG|BND)(?= )", "   ", text)


FORMS = {
    "fixed": FIXED,
    "free": FREE,
    "free without indentation": re.sub(r"(?m)^ ", "", FREE),
    "all indented": re.sub(r"(?m)^", "  ", FREE),
    "long names": FREE.replace("BREAD", "bread[north,2]" * 20),
    "blanks in names": BLANKS,
    "blanks in names and long numbers": BLANKS.replace(" 4.0\n", " 4.00000000000000000000\n"),
    "blanks in accented names": BLANKS.replace("RYE", "BLÉ"),
    "columns counted in bytes": BLANKS.replace("RYE", "BÉ"),
    "blanks in set names": FIXED.replace("RHS  ", "RHS 1").replace("BND  ", "BND 1"),
    "empty set names": without_set_names(FIXED),
    "empty set names and blanks": without_set_names(BLANKS),
    "no set names in free format": without_set_names(FREE),
    "set named once": FIXED.replace("RHS       OVEN", "          OVEN"),
    "column named once": FIXED.replace("BREAD     OVEN", "          OVEN"),
    "sequence numbers": re.sub(r"(?m)^ .{8,}", lambda m: m[0].ljust(72) + "00000010", BLANKS),
    "tabs": re.sub(" +", "\t", FIXED),
    "no-break spaces": FREE.replace(" ", "\xa0"),
    "lower case": FIXED.lower(),
    "title case": FIXED.title(),
    "D exponents": FIXED.replace("1.5E+0", "15.D-1").replace("40.0", "4d+1"),
    "idle values": FREE.replace("BND BUN", "BND BUN 0").replace("BND TART", "TART 0"),
    "sense on its header": FREE.replace("OBJSENSE\n MAX", "OBJSENSE MAXIMIZE"),
    "sense unindented": FREE.replace("\n MAX", "\nMAX"),
    "no name": FREE.partition("\n")[2],
    "a column in two places": FREE.replace(" CAKE FLOUR 1.5E+0\n", "").replace(
        "RHS\n", " CAKE FLOUR 1.5\nRHS\n"
    ),
    "a column called as a section": FREE.replace("CAKE", "RANGES").replace("PIE", "NAME"),
    "dollar comments": FIXED.replace("-.5", "-.5   $ part time").replace("E  OVEN", "E  OVEN $ x"),
    "dollar names": FIXED.replace("FLOUR", "$LOUR"),
    "infinite bounds": FREE.replace("MI BND TART", "LO BND TART -1e30\n UP BND TART Infinity"),
    "blank lines and trailing blanks": BLANKS.replace("\n", "  \n\n"),
    "remarks after the end": FIXED + "Written on Monday.\n\x1a",
    "no last line end": FIXED.rstrip(),
    "CRLF": BLANKS.replace("\n", "\r\n"),
    "CR": BLANKS.replace("\n", "\r"),
    "code page in a comment": FIXED.replace("Every", "Évery").encode("cp1252"),
    "gzip": gzip.compress(FIXED.encode(), mtime=0),
    "gzip of UTF-16": gzip.compress(BLANKS.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(FIXED.encode()),
    "xz": lzma.compress(FIXED.encode(), preset=0),
    **{
        f"{encoding}{' with a mark' * len(mark)}": (mark + BLANKS).encode(encoding)
        for encoding in ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
        for mark in ["", "\ufeff"]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_program(form):
    assert numbers(read(FORMS[form])) == EXPECTED


def test_paths_and_open_files_are_read(tmp_path):
    path = tmp_path / "bakery.mps"
    path.write_text(BLANKS)
    with path.open() as text:
        for source in (path, str(path), bytes(path), text):
            program = read_mps(source)
            assert program.name == "BAKERY"
            assert program.row_names == ["F L R", "DEMAND", "OVEN", "STAFF"]
            assert program.column_names == ["RYE B 1", "CAKE", "PIE", "BUN", "TART", "ROLL"]


def test_a_code_page_is_assumed_aloud_or_given():
    with pytest.warns(ThalwegWarning, match="Windows-1252"):
        program = read(BLANKS.replace("CAKE", "CAFÉ").encode("cp1252"))
    assert (program.column_names[1], numbers(program)) == ("CAFÉ", EXPECTED)
    # In this code page one of the letters has the byte of Windows' no-break space.
    russian = FIXED.replace("CAKE", "каша").encode("cp866")
    assert read(russian, encoding="cp866").column_names[1] == "каша"
    with pytest.warns(ThalwegWarning):
        assert numbers(read(russian)) == EXPECTED


def test_the_first_of_several_sets_is_used_unless_another_is_chosen():
    text = FREE.replace("RANGES", " WINTER FLOUR 35\nRANGES")
    text = text.replace("ENDATA", " UP B2 PIE 9\nENDATA")
    with pytest.warns(ThalwegWarning, match="several sets"):
        assert numbers(read(text)) == EXPECTED
    program = read(text, rhs="WINTER", bounds="B2")
    assert_equal(program.row_upper, [35, 6, 2, 0])
    assert_equal(program.upper, [inf, inf, 9, inf, inf, inf])
    with pytest.raises(MPSError, match="no set 'SUMMER'; it has 'RHS', 'WINTER'"):
        read(text, rhs="SUMMER")


def test_another_objective_can_be_chosen():
    for program in read(FREE, objective="WASTE"), read(FREE.replace("ROWS", "OBJNAME WASTE\nROWS")):
        assert (list(program.cost), program.constant) == ([9, 0, 0, 0, 0, 0], 0)


def test_a_negative_upper_bound_frees_only_an_unstated_lower_bound():
    text = FREE.replace("BREAD 4.0", "BREAD -4")
    with pytest.warns(ThalwegWarning, match="'BREAD' has a negative upper bound"):
        assert read(text).lower[0] == -inf
    assert read(text.replace("ENDATA", " LO BND BREAD 0\nENDATA")).lower[0] == 0


def test_a_sense_in_a_comment_is_pointed_out():
    with pytest.warns(ThalwegWarning, match="comment says to maximize"):
        assert not read(FREE.replace("OBJSENSE\n MAX", "*SENSE:Maximize")).maximize


def test_names_that_look_like_entries_are_read_by_their_columns():
    text = "ROWS\n N  1\n L  2\nCOLUMNS\n    X 1 5     2         3.0\nENDATA\n"
    assert (read(text).column_names, list(read(text).cost)) == (["X 1 5"], [0])
    assert list(read(text, format="free").cost) == [5]
    text = "ROWS\n N c\nCOLUMNS\n 0 c 1\n 1 c 1\nBOUNDS\n FR           1         0\nENDATA\n"
    assert list(read(text).lower) == [0, -inf]


def test_a_program_may_lack_rows_columns_or_an_objective():
    assert read("ROWS\nCOLUMNS\nENDATA").shape == (0, 0)
    assert read("ROWS\n N c\nCOLUMNS\n x c 1\nENDATA").shape == (0, 1)
    assert list(read("ROWS\n G r\nCOLUMNS\n x r 1\nENDATA").cost) == [0]


FAULTS = [
    (
        "    PIE  ",
        "    M         'MARKER'                 'INTORG'\n    PIE  ",
        17,
        "INTORG.*integer",
    ),
    (" PL BND", " BV BND", 34, "BV.*binary"),
    (" UP BND", " UI BND", 29, "UI.*integer"),
    (" LO BND", " li BND", 30, "LI.*integer"),
    (" UP BND", " SC BND", 29, "SC.*semi-continuous"),
    (" UP BND", " XX BND", 29, "'XX'"),
    ("ENDATA", "QSECTION\n    PIE       PIE       1\nENDATA", 35, "QSECTION.*quadratic"),
    (
        "ENDATA",
        "ENDATA\nNAME Q\nQSECTION PROFIT\n    CAKE      CAKE      1\nENDATA",
        37,
        "QSECTION.*quadratic",
    ),
    ("ENDATA", "ENDATA\nROWS", 36, "follows ENDATA"),
    ("ENDATA\n", "", 34, "without ENDATA"),
    ("RANGES", "RANGE", 25, "'RANGE' is not the name of a section"),
    ("    MAX", "    MOST", 4, "'MOST'"),
    (" G  DEMAND", " X  DEMAND", 8, "'X'"),
    (" E  STAFF", " E  OVEN", 10, "already a row 'OVEN'"),
    ("PIE       STAFF", "PIE       STUFF", 17, "no row 'STUFF'"),
    (
        "OVEN               1.0   WASTE",
        "PROFIT             1.0   WASTE",
        14,
        "an entry in row 'PROFIT', on line 13",
    ),
    ("-7.0", "1e30", 23, "constant.* is infinite"),
    ("40.0", "1e30", 22, "needs a finite right-hand side"),
    ("RHS       PROFIT", "RHS       DEMAND", 23, "already has another value"),
    (" PL BND       ROLL", " LO BND       CAKE      3", 34, "another LO bound"),
    ("CAKE              -1.0", "CAKE", 30, "a value"),
    ("-.5", "", 17, "a line of COLUMNS"),
    ("-.5", "0,5", 17, "'0,5' is not a number; write a decimal point"),
    ("-.5", "1_0", 17, "not a number"),
    ("-.5", "nan", 17, "not a number"),
    ("-.5", "inf", 17, "not finite"),
    ("-.5", "1e999", 17, "not finite"),
    ("-.5", "5" * 70000, 17, "longer than"),
    ("NAME", "\\ An LP file", 1, "expected a section"),
]


@pytest.mark.parametrize("text", [FIXED, BLANKS], ids=["plain", "blanks"])
@pytest.mark.parametrize(("old", "new", "line", "cause"), FAULTS, ids=[f[3] for f in FAULTS])
def test_a_fault_is_reported_with_its_line_and_cause(text, old, new, line, cause):
    with pytest.raises(MPSError, match=f"line {line}: .*{cause}") as caught:
        read(text.replace(old, new))
    assert pickle.loads(pickle.dumps(caught.value)).line == line


def test_lines_are_counted_across_blocks():
    # With lines of three bytes, some block ends between a CR and its LF.
    count = 800_000
    with pytest.raises(MPSError, match=f"line {count + 17}: "):
        read("*\r\n" * count + FIXED.replace("-.5", "x"), format="free")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\3\4", "zip archive"),
        (FORMS["gzip"][:-3], "cut short"),
        (FIXED.encode("utf-16")[:-1], "line 35: .*not valid utf-16"),
    ],
    ids=["empty", "zip", "cut gzip", "cut UTF-16"],
)
def test_a_file_that_is_not_whole_text_is_refused(content, cause):
    with pytest.raises(MPSError, match=cause):
        read(content)


def test_the_size_limit_is_exact_and_holds_while_decompressing(tmp_path):
    for content in FIXED, FORMS["gzip"]:
        read(content, max_size=len(FIXED))
        with pytest.raises(MPSError, match="max_size"):
            read(content, max_size=len(FIXED) - 1)
    with (tmp_path / "sparse.mps").open("wb") as file:
        file.truncate(2**30 + 1)
    bomb = gzip.compress(b" " * 2**20) * 1000
    tracemalloc.start()
    with pytest.raises(MPSError, match="1,073,741,824 bytes"):
        read_mps(tmp_path / "sparse.mps")
    with pytest.raises(MPSError, match="max_size"):
        read(bomb, max_size=50 * 2**20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 2**20


@pytest.mark.parametrize(
    "option", [{"format": "lp"}, {"encoding": "hex"}, {"max_size": 0}, {"rhs": 1}], ids=str
)
def test_a_bad_argument_is_named(option):
    with pytest.raises(InputError, match=f"^{next(iter(option))} must"):
        read(FIXED, **option)


def mutate(content, rng):
    at = rng.randrange(len(content) + 1)
    lines = content.splitlines(keepends=True) or [b""]
    i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
    word = rng.choice([*FIXED.encode().split(), b"1e400", b"-inf", b"nan", b"$", b"\t", b"\0"])
    return rng.choice(
        [
            content[:at] + rng.randbytes(1) + content[at + 1 :],
            content[:at] + content[at + rng.randrange(12) :],
            content[:at] + word + content[at:],
            content.replace(rng.choice(content.split() or [b""]), word, 1),
            b"".join(lines[:i] + lines[i + 1 :]),
            b"".join([*lines[:i], lines[j], *lines[i:]]),
        ]
    )


@pytest.mark.filterwarnings("ignore::thalweg.ThalwegWarning")
@pytest.mark.parametrize("trials", [3000, pytest.param(60_000, marks=pytest.mark.slow)])
def test_a_mutated_file_gives_a_sound_program_or_an_mps_error(trials):
    rng = random.Random(trials)
    seeds = [as_bytes(form) for form in FORMS.values()]
    accepted = 0
    for _ in range(trials):
        content = rng.choice(seeds)
        for _ in range(rng.randint(1, 3)):
            content = mutate(content, rng)
        try:
            program = read(content)
        except MPSError as error:
            assert error.line is None or 1 <= error.line <= len(content)
            continue
        accepted += 1
        assert np.isfinite([*program.cost, *program.values, program.constant]).all()
        assert not any(np.isnan(value).any() for value in numbers(program).values())
        assert (len(program.row_names), len(program.column_names)) == program.shape
    assert 0.05 < accepted / trials < 0.75


def test_no_cut_file_is_taken_for_a_whole_one():
    for end in range(len(FIXED.rstrip())):
        with pytest.raises(MPSError):
            read(FIXED[:end])


NETLIB = sorted((SHARED / "data").glob("netlib*/*.mps.gz"))
AWKWARD = ("afiro", "forplan", "gfrd-pnc", "boeing2")


@needs_shared
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(p, id=p.name, marks=[] if p.name.startswith(AWKWARD) else pytest.mark.slow)
        for p in NETLIB
    ],
)
def test_netlib_is_read_as_highs_reads_it(path, tmp_path):
    highspy = pytest.importorskip("highspy")
    sparse = pytest.importorskip("scipy.sparse")
    plain = tmp_path / "problem.mps"
    plain.write_bytes(gzip.decompress(path.read_bytes()))
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.readModel(str(plain))
    theirs, ours = highs.getLp(), read_mps(path)
    assert_equal(asdict(read_mps(path, format="fixed")), asdict(ours))
    for mine, other in [
        (ours.cost, theirs.col_cost_),
        (ours.lower, theirs.col_lower_),
        (ours.upper, theirs.col_upper_),
        (ours.row_lower, theirs.row_lower_),
        (ours.row_upper, theirs.row_upper_),
        (ours.constant, theirs.offset_),
        (ours.column_names, theirs.col_names_),
        (ours.row_names, theirs.row_names_),
    ]:
        assert np.array_equal(mine, other)
    a = theirs.a_matrix_
    matrix = sparse.csc_array((ours.values, ours.row_indices, ours.column_starts), ours.shape)
    assert (matrix - sparse.csc_array((a.value_, a.index_, a.start_), ours.shape)).nnz == 0
