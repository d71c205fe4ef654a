"""The file that S2PRS saves: old files open, and no other file does any harm."""

import os
import random
import sys
import threading
from pathlib import Path

import pytest
import scipy.optimize

from support import fortran

HERE = Path(__file__).parent
VERSION_1 = HERE / "restart_version_1.txt"
REFUSED = (5, 1, 0.0)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return fortran.build([HERE / "restart_from.f90"], tmp_path_factory.mktemp("restart"))


@pytest.fixture(scope="module")
def solved():
    a = [[0.1, 0.2, 0.1], [0.1, 0, 0.3], [0, 0.1, 0.1]]
    return 0, 0, round(scipy.optimize.linprog([-3, -2, -4], a, [4, 6, 3], bounds=(0, 25)).fun, 8)


def restart(program, contents, suffix=".txt"):
    """Return (type, code, objective) for each file's contents, and the messages."""
    names = [f"{k}{suffix}" for k in range(len(contents))]
    for name, content in zip(names, contents, strict=True):
        (program.parent / name).write_bytes(content)
    done = fortran.run(program, *names)
    assert done.returncode == 0, done.stderr
    endings = [tuple(map(float, line.split())) for line in done.stdout.splitlines()]
    assert len(endings) == len(contents)
    return endings, " ".join(done.stderr.replace("***", "").split())


def saved(program, suffix):
    fortran.run(program, "save", f"saved{suffix}")
    return (program.parent / f"saved{suffix}").read_bytes()


def test_a_file_of_version_1_opens(program, solved):
    text = VERSION_1.read_bytes()
    assert restart(program, [text, text.replace(b"\n", b"\r\n")])[0] == [solved, solved]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: b"", "is empty"),
        (lambda text: b"NAME afiro\nROWS\n", "not a restart file"),
        (lambda text: text.replace(b"VERSION 1", b"VERSION 2"), "has format version 2"),
        (lambda text: text[: text.index(b"END")], "cut short after line 10"),
        (lambda text: text.replace(b"3", b"4", 1), "is for M = 4 and NVAR = 3"),
        (lambda text: text.replace(b"  7\n", b"  7\n\n", 1), "in line 3"),
        (lambda text: text.replace(b"         7\n", b"2000000000\n", 1), "in line 10"),
        (lambda text: text.replace(b"E-001", b"E-002", 1), "checksum is wrong"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(program, change, cause):
    endings, messages = restart(program, [change(VERSION_1.read_bytes())])
    assert endings == [REFUSED]
    assert cause in messages


@pytest.mark.parametrize("suffix", [".txt", ".bin"])
def test_a_file_that_is_cut_anywhere_is_refused(program, solved, suffix):
    whole = saved(program, suffix)
    # What ends the last line or record holds no data.
    endings, _ = restart(program, [whole, *(whole[:k] for k in range(len(whole) - 4))], suffix)
    assert endings[0] == solved
    assert set(endings[1:]) == {REFUSED}


@pytest.mark.parametrize("suffix", [".bin", ".gone.bin"])
def test_damaged_record_markers_do_no_harm_even_if_the_file_has_lost_its_name(
    program, solved, suffix
):
    whole = saved(program, ".bin")
    continued = (-1000).to_bytes(4, sys.byteorder, signed=True)
    endings, _ = restart(program, [whole, continued + whole[4:], continued + bytes(80)], suffix)
    assert endings == [solved, solved, REFUSED]


def test_an_unformatted_file_is_read_from_a_pipe(program, solved):
    pipe = program.parent / "pipe.bin"
    os.mkfifo(pipe)
    writer = threading.Thread(target=pipe.write_bytes, args=[saved(program, ".bin")], daemon=True)
    writer.start()
    assert tuple(map(float, fortran.run(program, pipe).stdout.split())) == solved


def test_a_file_of_the_other_form_is_refused(program):
    assert restart(program, [saved(program, ".bin")], ".txt")[0] == [REFUSED]
    assert restart(program, [saved(program, ".txt")], ".bin")[0] == [REFUSED]


@pytest.mark.parametrize("suffix", [".txt", ".bin"])
def test_a_mutated_file_is_refused_or_gives_the_right_answer(program, solved, suffix):
    whole, rng = saved(program, suffix), random.Random(suffix)
    mutants = []
    for _ in range(600):
        mutant = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(mutant))
            patches = [
                b"",
                rng.randbytes(1),
                rng.randbytes(4),
                b"-",
                b"99999999",
                b"NaN",
                b"\n",
                b",",
            ]
            patch = rng.choice([*patches, whole[at // 2 : at]])
            mutant[at : at + rng.choice([0, 1, len(patch)])] = patch
        mutants.append(bytes(mutant))
    endings, _ = restart(program, mutants, suffix)
    assert set(endings) <= {REFUSED, solved}
    assert endings.count(REFUSED) > 500
