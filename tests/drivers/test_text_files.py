import bz2
import datetime
import gzip
import re

import numpy as np
import pytest
from logged_drive import assert_same, columns_of, csv_text, read, saved, steady

from turnwatch.drivers.recordings import text_table
from turnwatch.drivers.text import decode_text
from turnwatch.estimator import InputError

BLOCK = steady()
COLUMNS = columns_of(BLOCK)
CLEAN = csv_text(COLUMNS)
HEADER, _, BODY = CLEAN.partition("\n")
UNTIMED = csv_text({name: values for name, values in COLUMNS.items() if name != "t"})
IN_MS = csv_text(COLUMNS | {"t": BLOCK.t_s * 1e3}).partition("\n")[2]
IN_US = csv_text(COLUMNS | {"t": BLOCK.t_s * 1e6}).partition("\n")[2]


def european(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


def stamped(spell, start=datetime.datetime(2024, 12, 31, 23, 59, 59, 980_000)):
    """Crosses midnight and the new year."""
    names, *rows = UNTIMED.splitlines()
    stamps = (start + datetime.timedelta(microseconds=100 * k) for k in range(len(rows)))
    lines = (f"{spell(stamp)},{row}\n" for stamp, row in zip(stamps, rows, strict=True))
    return f"Timestamp,{names}\n" + "".join(lines)


def indexed():
    names, *rows = UNTIMED.splitlines()
    head = f"X,{names},Start,Increment,\nSequence,A,A,A,V,V,V,rad,0.0e+00,1.0e-04\n"
    return head + "".join(f"{k},{row},\n" for k, row in enumerate(rows))


SPELLINGS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Prüfstand\nt [µs],ia,ib,ic,vab,vbc,vca,theta\n" + IN_US).encode("cp1252"),
    "shift-jis title": ("モータ試験 × 3\n" + CLEAN).encode("shift_jis"),
    "utf-8 names under a title in a code page": b"Pr\xfcfstand\n"
    + CLEAN.replace("theta", "θ").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line ending": CLEAN[:-1],
    "dos end of file": CLEAN + "\x1a",
    "zeros after a crash": CLEAN + "\0" * 3000,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": each_line(lambda line: "  " + line.replace(",", "   ") + " "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": european(CLEAN),
    "tabs and decimal commas": european(CLEAN).replace(";", "\t"),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted decimal commas": each_line(lambda x: '"' + european(x).replace(";", '","') + '"'),
    "padding": each_line(lambda line: " " + line.replace(",", " , ") + " "),
    "trailing separators": each_line(lambda line: line + ",,"),
    "trailing separator in rows only": HEADER + "\n" + each_line(lambda line: line + ",", BODY),
    "blank rows": each_line(lambda line: line + "\n,,,,,,,\n"),
    "upper case": CLEAN.upper(),
    "minus sign": CLEAN.replace(",-", ",−"),
    "commented header": "# " + CLEAN,
    "comments among rows": CLEAN.replace("\n0.01,", "\n# trigger, 1, 2\n0.01,"),
    "title and keys": 'Run 7, "cold\nModel,X\nGain,1,1,1,1,1,1,1\n10,20\n\n' + CLEAN,
    "excel's separator line": "sep=;\n" + european(CLEAN),
    "units row": f"{HEADER}\nms,A,A,A,V,V,V,rad\n{IN_MS}",
    "units row in brackets": f"{HEADER}\n(ms),(A),(A),(A),(V),(V),(V),(rad)\n\n{IN_MS}",
    "units in names": "Time (ms),Ia [A],Ib[A],I_c / A,U_UV (V),Vbc in V,vca_V,θ [rad]\n" + IN_MS,
    "unit as a suffix": "time_ms,ia_a,ib_a,ic_a,vab,vbc,vca,theta_rad\n" + IN_MS,
    "names over two lines": '"t\n[ms]","ia\n[A]",ib,ic,vab,vbc,vca,theta\n' + IN_MS,
    "units in cells": HEADER + "\n" + each_line(lambda line: line + " rad", BODY),
    "text column": HEADER + ",note\n" + each_line(lambda line: line + ',"a, ""b""\nc"', BODY),
    "text first": "state," + HEADER + "\n" + each_line(lambda line: "run," + line, BODY),
    "row numbers": "," + HEADER + "\n" + each_line(lambda line: "7," + line, BODY),
    "iso stamps": stamped(lambda stamp: stamp.isoformat()),
    "iso stamps with a zone": stamped(lambda stamp: f"{stamp:%Y-%m-%d %H:%M:%S.%f}+05:30"),
    "american stamps": stamped(lambda stamp: f"{stamp:%m/%d/%Y %I:%M:%S.%f %p}"),
    "european stamps": european(stamped(lambda stamp: f"{stamp:%d-%m-%Y %H:%M:%S.%f}")),
    "index, start and increment": indexed(),
    "stated interval": "Sample Interval,100 us\n" + UNTIMED,
    "stated rate": "# Sample rate: 10 kHz\n" + UNTIMED,
    "start and step beside the names": UNTIMED.replace("\n", ",t0 =0.0e+00, tInc = 1e-04,\n", 1),
    "labview with an empty time column": "Delta_X,0.0001\nX_Value"
    + each_line(lambda line: "," + line, UNTIMED),
    "yokogawa": '"TraceName","ia","ib","ic","vab","vbc","vca","theta"\n'
    + '"VUnit","A","A","A","V","V","V","rad"\n"HResolution"'
    + ",1.0E-04" * 7
    + "\n"
    + each_line(lambda line: "," + line, UNTIMED.partition("\n")[2]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_as_it_is_saved_gives_the_clean_samples(spelling, tmp_path):
    got, recording = read(saved(tmp_path / "run.csv", SPELLINGS[spelling]))
    assert_same(got, BLOCK)
    assert not any(recording.counters.values())


@pytest.mark.parametrize("spelling", ["crlf", "cr", "utf-16", "iso stamps", "decimal commas"])
def test_chunk_boundaries_change_nothing(spelling, tmp_path, monkeypatch):
    monkeypatch.setattr(text_table, "_CHUNK_BYTES", 2047)
    got, recording = read(saved(tmp_path / "run.csv", SPELLINGS[spelling]))
    assert_same(got, BLOCK)
    assert not any(recording.counters.values())


def test_a_stated_code_page_decodes_names(tmp_path):
    path = saved(tmp_path / "run.csv", CLEAN.replace("theta", "угол").encode("cp1251"))
    assert_same(read(path, encoding="cp1251", names={"theta": "Угол"})[0], BLOCK)
    assert "set encoding" in read(path)[1].notes[0]


def test_columns_name_a_file_without_a_header(tmp_path):
    assert_same(read(saved(tmp_path / "run.csv", BODY), columns=tuple(COLUMNS))[0], BLOCK)


@pytest.mark.parametrize("spelling", ["{:.9g}", "{:.6f}", "{:.7e}", "{!r}"])
def test_a_last_line_cut_anywhere_is_never_misread(spelling, tmp_path):
    text = csv_text(columns_of(BLOCK[:300]), spelling)
    last_line = text.splitlines()[-1]
    for lost in [*range(2, 14), 30, len(last_line)]:
        got, recording = read(saved(tmp_path / "run.csv", text[:-lost]))
        assert len(got) + recording.counters["cut_lines"] == 300
        assert_same(got, BLOCK[: len(got)])
    assert len(read(saved(tmp_path / "run.csv", text[:-1]))[0]) == 300


def test_empty_cells_are_counted_gaps(tmp_path):
    rows = [line.split(",") for line in CLEAN.splitlines()]
    rows[1][1], rows[11][2], rows[21][7], rows[31][0] = "", "#N/A", "NaN", ""
    got, recording = read(saved(tmp_path / "run.csv", "\n".join(map(",".join, rows)) + "\n"))
    assert np.argwhere(np.isnan(got.rows[:, :8])).tolist() == [[0, 1], [10, 2], [20, 7]]
    assert len(got) == len(BLOCK) - 1
    assert (recording.counters["empty_cells"], recording.counters["lost_samples"]) == (4, 1)


def test_a_few_damaged_rows_are_gaps_and_the_first_is_named(tmp_path):
    lines = CLEAN.splitlines()
    lines[100] = lines[100].replace(",", ",x", 1)
    lines[200] = lines[200][:30]
    lines[300] += lines[301]
    got, recording = read(saved(tmp_path / "run.csv", "\n".join(lines) + "\n"))
    assert len(got) == len(BLOCK) - 2
    assert (recording.counters["bad_cells"], recording.counters["malformed_rows"]) == (1, 2)
    assert "line 101" in recording.notes[0]


def test_thousands_marks_are_settled_by_the_decimal_key(tmp_path):
    counts = csv_text(COLUMNS | {"ia": np.full(len(BLOCK), 98765)})
    path = saved(tmp_path / "run.csv", european(counts).replace(";98765;", ";1.234;"))
    with pytest.raises(InputError, match=r"line 2: the mark in 1\.234 .* set decimal"):
        read(path)
    assert read(path, decimal=",")[0].currents_a[0, 0] == 1234


def test_coarse_stamps_are_settled_by_the_rate(tmp_path):
    path = saved(tmp_path / "run.csv", csv_text(COLUMNS | {"t": np.round(BLOCK.t_s, 3)}))
    with pytest.raises(InputError, match=r"too coarse.*sample_rate_hz"):
        read(path)
    assert_same(read(path, sample_rate_hz=10_000)[0], BLOCK)


def test_a_sample_index_shows_losses_across_its_wrap(tmp_path):
    kept = np.r_[0:100, 110:600]
    columns = {name: values[kept] for name, values in COLUMNS.items() if name != "t"}
    path = saved(tmp_path / "run.csv", csv_text({"sample": kept % 256} | columns))
    np.testing.assert_allclose(read(path, sample_rate_hz=10_000)[0].t_s, BLOCK.t_s[kept])


REFUSED = {
    "the file is empty": b"",
    "is empty": b"\xef\xbb\xbf\r\n",
    "file is empty": "\r\n".encode("utf-16"),
    "cut off, or holds none": HEADER[:12],
    "no rows of numbers": HEADER + "\n",
    "cut off": CLEAN[: len(HEADER) + 30],
    "cut off after only": CLEAN[:700],
    "cut off or damaged gzip": gzip.compress(CLEAN.encode())[:-200],
    "not a text table": bytes(range(256)) * 20,
    "missing column ib, ic": CLEAN.replace("ib,ic", "x,y"),
    "missing column vbc, vca": CLEAN.replace("vbc,vca", "x,y"),
    "missing column t ": UNTIMED,
    "could be ia: choose with names.ia": CLEAN.replace("ia,ib,ic", "ia,IA,ic"),
    "save it with semicolons": HEADER + "\n" + BODY.replace(".", ","),
    "8 names but rows have 7": HEADER + "\n" + UNTIMED.partition("\n")[2],
    "10 Hz gives 0.": HEADER + "\n" + IN_MS,
    "time runs backwards": "\n".join([HEADER, *BODY.splitlines()[::-1], ""]),
    "set scales.ia or units.ia": CLEAN.replace("ia", "ia [V]"),
    "in 'furlong'": CLEAN.replace("theta", "theta [furlong]"),
    "in theta is not a number": HEADER + "\n" + each_line(lambda line: line + " deg", BODY),
    "line is longer than the limit": "x" * 3_000_000,
    "longer than the limit": CLEAN * 40 + "1," * 100_000 + "\n" + BODY,
    "more than the limit of 4096": ("1," * 5000 + "\n") * 50,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_in_one_line(cause, tmp_path):
    with pytest.raises(InputError, match=re.escape(cause)) as refusal:
        read(saved(tmp_path / "run.csv", REFUSED[cause]))
    assert str(refusal.value).startswith(str(tmp_path / "run.csv"))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_config_text_takes_the_same_encodings(encoding, ending):
    text = "# 20 °C, 5 µs\n[machine]\n"
    assert decode_text(text.replace("\n", ending).encode(encoding), "c.toml") == text


@pytest.mark.parametrize(
    "text", ["λd,N·m,× 3\n" + BODY[:300], "# −1\n# λd\n[machine]\n", "λd|Ø|ψq\n" + "0|0|0\n" * 5]
)
def test_utf_8_with_few_letters_is_taken_for_nothing_else(text):
    assert decode_text(text.encode()) == text


def test_wide_text_that_is_cut_in_a_character_is_refused():
    with pytest.raises(InputError, match=r"c\.toml: cut off or damaged utf-16"):
        decode_text("[machine]\n".encode("utf-16")[:-1], "c.toml")
