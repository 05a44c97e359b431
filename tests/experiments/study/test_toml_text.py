"""Study files as people save and type them give the clean one's keys, or a clear error."""

import codecs
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachecast.experiments.study.keys import READERS, read_key
from cachecast.experiments.study.study import Study, bundled_studies, load_overridden
from cachecast.experiments.study.toml_text import MAX_BYTES, decode, read_study
from cachecast.phy.input_errors import InputError

CLEAN = """\
# A comment, with ν = "1/h²" in it
subfile_rates = [0.25, 0.0625]
noise = [2, 0.5]
code = "gaussian-ensemble"
margin_db = [-1, 2]
max_frames = 1000000
use_row = false
"""
KEYS_OF_CLEAN = {
    "subfile_rates": ((0.25, 0.0625),),
    "noise": ((2.0, 0.5),),
    "code": ("gaussian-ensemble",),
    "margin_db": (-1.0, 2.0),
    "max_frames": (1_000_000,),
    "use_row": (False,),
}


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("-1", "–1").encode("cp1252", errors="replace"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.rstrip().encode(),
        f"```toml\n{CLEAN}```".encode(),
        CLEAN.upper().encode(),
    ],
    ids=range(14),
)
def test_a_study_as_editors_save_it(data):
    assert read_study(decode(data)) == KEYS_OF_CLEAN


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("subfile_rates", "Subfile-Rates"),
        ("subfile_rates", '"subfile rates"'),
        ("0.0625", "1/16"),
        ("0.0625", "1 / 16"),
        ("0.0625", '"1/16"'),
        ("0.0625", "2^-4"),
        ("0.0625", "6.25%"),
        ("0.25", "¼"),
        ("0.25", ".25"),
        ("0.25", "'0.25'"),
        ("-1", "−1"),
        ("-1", "-1 dB"),
        ("1000000", "1e6"),
        ("1000000", "1.0E+06"),
        ("1000000", "1_000_000"),
        ("1000000", "10⁶"),
        ("1000000", "10**6"),
        ("1000000", "1000000;"),
        ("1000000", "１００００００"),
        ("[2, 0.5]", "2, 0.5"),
        ("[2, 0.5]", "[2,0.5]"),
        ("[2, 0.5]", "[\n  2,  # weak\n  0.5,\n]"),
        ("[-1, 2]", "[-1,2]"),
        ("[-1, 2]", "{from = -1, to = 2, step = 3}"),
        ('"gaussian-ensemble"', "Gaussian_Ensemble"),
        ('"gaussian-ensemble"', "“gaussian‑ensemble”"),
        ("false", "False"),
        (" = ", "\u00a0=\t"),
    ],
)
def test_a_study_as_people_type_it(clean, typed):
    assert read_study(CLEAN.replace(clean, typed)) == KEYS_OF_CLEAN


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cache = 0,125", "comma in '0,125' is ambiguous; write 0.125"),
        ('cache = "0,125"', "comma in '0,125' is ambiguous"),
        ("margin_db = 2,5, 3,5", "comma in '2,5' is ambiguous"),
        ("margin_db = [2,5; 3,5]", "decimal points"),
        ("cache = [0,0625]", "ambiguous; write 0.0625"),
        ("max_frames = 1,000,000", "comma in '1,000,000' is ambiguous; write 1000000 for"),
        ("power = 1,500", "write 1500 or 1.500 for one number"),
        ("blocklength = 16,384, 32,768", "write 16384 for"),
        ("cache = [0,0625, 0.5]", "ambiguous; write 0.0625"),
        ("margin_db.from = 1", "write a range as"),
        ("noise.from = 1", "given twice"),
        ("max_frames = 1.000", "point in 1.000 is ambiguous"),
        ("blocklength = [1,024]", "ambiguous; write 1024"),
        ("blocklength = 100.5", "not a whole number"),
        ("cache = 1½", "not a finite number"),
        ("cache = 1/0", "divides by zero"),
        ("cache = nan", "not a finite number"),
        ("cache = 1e999999999", "not a finite number"),
        ("cache = 7e999^-99", "not a finite number"),
        ("cache = 1e999", "out of range"),
        ("cache = __import__(os)", "not a finite number"),
        ("cache = true", "not a finite number"),
        ("cache =", "has no value"),
        ("cache = []", "empty"),
        ("cache = [[1], [2]]", "flat list"),
        ("cache = [1, 2\nseed = 3", "never closed"),
        ("cache = " + "[" * 5000, "two deep"),
        ('code = "polar', "never closed"),
        ("code = ploar", "did you mean polar"),
        ("cahce = 1", "did you mean cache"),
        ("snr = 1", "did you mean power_db"),
        ("Noise = [1]", "given twice"),
        ("[study]", "flat"),
        ("cache: 1", "expected KEY = VALUE"),
        ("demand = best", "entry per user, or worst"),
        ("cache = {from = 0, to = 1, step = 1e-300}", "limit of 10000"),
        ("cache = {from = 0, to = 1, step = 0}", "never reaches"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_line_is_named_with_its_cause(line, message):
    with pytest.raises(InputError, match=f"^line 3: .*{message}"):
        read_study(f"noise = [1]\r\n\r\n{line}\r\n")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("blocklength = [128,256,\n512,1024]", (128, 256, 512, 1024)),
        ("blocklength = [128,256,  # short\n  512,768]", (128, 256, 512, 768)),
        ("blocklength = [64,128,1024, 4096]", (64, 128, 1024, 4096)),
        ("blocklength = [64,128,256, 512]", (64, 128, 256, 512)),
        ("noise = [2,1, 0.5]", ((2, 1, 0.5),)),
        ("noise = [[4,2, 1], [2,1, 0.5]]", ((4, 2, 1), (2, 1, 0.5))),
        ("margin_db = [1,2,3, 4]", (1, 2, 3, 4)),
        ("margin_db = 1,2,3", (1, 2, 3)),
        ("seed = 0x10", (16,)),
        ("margin_db.from = 1\n'margin_db'.to = 2\nmargin_db . \"step\" = 0.5", (1, 1.5, 2)),
    ],
)
def test_commas_and_spellings_that_have_one_meaning(text, values, capsys):
    assert list(read_study(text).values()) == [values]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("text", "values"), [("margin_db = [2,5, 3,5]", (2, 5, 3)), ("cache = [0,125]", (0, 125))]
)
def test_valid_toml_that_looks_like_decimal_commas_draws_a_note(text, values, capsys):
    assert list(read_study(text).values()) == [values]
    assert "is read as separate values" in capsys.readouterr().err


@settings(max_examples=60)
@given(
    st.text(st.characters(exclude_categories=["Cc", "Cs"]), max_size=200),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "gbk", "cp1251"]),
)
def test_no_comment_in_any_language_changes_a_value(comment, encoding):
    text = CLEAN.replace("-1", "–1" if encoding != "gbk" else "-1") + f"# {comment}\n"
    assert read_study(decode(text.encode(encoding, errors="replace"))) == KEYS_OF_CLEAN


def spellings_of_integer(number):
    return st.sampled_from(["{}", "+{}", "{:_}", "0x{:X}", "0o{:o}", "0b{:_b}"]).map(
        lambda form: form.format(number)
    )


def spellings_of_string(text):
    escaped = f"\\u{ord(text[0]):04x}{text[1:]}"
    forms = [f'"{text}"', f"'{text}'", f'"{escaped}"', f"'''\n{text}'''", f'"""\\\n {text}"""']
    return st.sampled_from(forms)


INTEGERS = st.integers(1, 2000).flatmap(spellings_of_integer)
FLOATS = st.builds(
    str.format,
    st.sampled_from(["{!r}", "{:.3f}", "+{:E}", "{:.120f}", "{:.1f}e0_0", "{:.1f}e-0001"]),
    st.floats(0.1, 30),
)
NUMBERS = FLOATS | st.integers(1, 30).flatmap(spellings_of_integer)
BLANKS = st.sampled_from(["", "", " ", "\t", "\n", "\r\n  ", ' # a, b = ["1,5\n'])


@st.composite
def arrays(draw, items):
    texts = draw(st.lists(items, min_size=1, max_size=5))
    inside = "".join(f"{draw(BLANKS)}{text}," for text in texts)
    return f"[{inside.removesuffix(draw(st.sampled_from([',', ''])))}{draw(BLANKS)}]"


@st.composite
def toml_files(draw):
    values = {
        "noise": arrays(NUMBERS) | arrays(arrays(NUMBERS)),
        "power": NUMBERS | arrays(NUMBERS),
        "blocklength": INTEGERS | arrays(INTEGERS),
        "code": spellings_of_string("polar") | arrays(spellings_of_string("gaussian")),
        "use_row": st.sampled_from(["true", "false", "+1", "0x0"]),
    }
    pairs = [(name, draw(value)) for name, value in values.items()]
    ends = [("from", "0"), ("to", draw(NUMBERS)), ("step", draw(NUMBERS))]
    key = st.sampled_from(["{}", '"{}"', "'{}'", " {}\t"]).map(lambda form: form.format)
    lines = [f"{draw(key)(name)}={value}" for name, value in pairs]
    if draw(st.booleans()):
        lines += [f"{draw(key)('cache')}.{draw(key)(end)} = {value}" for end, value in ends]
    else:
        lines.append(f"cache = {{{','.join(f'{draw(key)(end)}={value}' for end, value in ends)}}}")
    return draw(st.sampled_from(["\n", "\r\n", " # it's\n\n"])).join(draw(st.permutations(lines)))


@settings(max_examples=60)
@given(toml_files())
def test_valid_toml_means_what_tomllib_says(text):
    expected = {name: read_key(name, value) for name, value in tomllib.loads(text).items()}
    assert read_study(text) == expected


def test_a_range_is_exact_and_includes_both_ends():
    assert read_study("cache = {from = 0, to = 0.3, step = 0.1}") == {"cache": (0, 0.1, 0.2, 0.3)}


def test_files_that_are_no_study(tmp_path):
    for name, data, message in [
        ("large", b"#" * (MAX_BYTES + 1), "128 KiB"),
        ("results", b"\x89HDF\r\n\x1a\n\0\0", "results file"),
        ("picture", b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        ("empty", b"", "subfile_rates is missing"),
    ]:
        (tmp_path / name).write_bytes(data)
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            Study.load(tmp_path / name)
    with pytest.raises(InputError, match="cannot read"):
        Study.load(tmp_path)
    with pytest.raises(InputError, match="did you mean figure1"):
        Study.load("figure_1x")


def test_a_file_goes_before_a_bundled_study_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "private").mkdir()
    assert Study.load("demo").values("use_row") == (False,)
    assert Study.load("private").values("scheme") == ("superposition",)


def test_overrides_replace_remove_and_complete(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("subfile_rates = [0.5]\nmargin_db = 1\nseed = 5")
    study = load_overridden(path, ["gains=0.5", "Power-dB=3", "seed=", "blocklength=256,1024"])
    assert study == Study(subfile_rates=[0.5], gains=[0.5], power_db=3, blocklength=[256, 1024])
    assert study.name == "mine"
    with pytest.raises(InputError, match=r"^--set margin_db: the comma"):
        load_overridden(path, ["margin_db=2,5"])


@pytest.mark.parametrize("name", bundled_studies())
def test_bundled_studies_are_strict_toml_with_a_summary(name):
    text = bundled_studies()[name]
    assert text.startswith("# ")
    study = Study.load(name)
    assert Study(**tomllib.loads(text)) == study == Study(**tomllib.loads(study.text))
    assert study.settings("run")


@given(
    noise=st.lists(st.lists(st.floats(1e-12, 1e12), min_size=1, max_size=3), min_size=1),
    margins=st.lists(st.floats(-200, 200), min_size=1, max_size=4),
    seed=st.integers(0, 2**63 - 1),
    demand=st.sampled_from(["worst", "all", ["worst", "all"]]),
    levels=st.sampled_from([1, "auto", ["auto", 2]]),
)
def test_the_text_of_a_study_reads_back_exactly(noise, margins, seed, demand, levels):
    keys = {"noise": noise, "margin_db": margins, "seed": seed, "demand": demand, "levels": levels}
    study = Study(subfile_rates="1/3", **keys)
    assert Study(**read_study(study.text)) == study == Study(**tomllib.loads(study.text))
    assert study.values("margin_db") == tuple(dict.fromkeys(margins))
    assert study.values("seed") == (seed,)


PIECES = [
    *READERS,
    *"=[]{},;\n#\"'.-/^e0129 %\\",
    "all",
    "auto",
    "from",
    "to",
    "step",
    "1e308",
    "“",
]


@settings(max_examples=200)
@given(
    st.binary(max_size=60)
    | st.text(max_size=40).map(str.encode)
    | st.builds(
        lambda key, pieces: f"{key} = {''.join(pieces)}".encode(),
        st.sampled_from(list(READERS)),
        st.lists(st.sampled_from(PIECES[len(READERS) - 1 :]), max_size=10),
    ),
    st.integers(0, len(CLEAN.encode())) | st.just(0),
)
def test_any_bytes_give_settings_or_one_line(noise, position):
    data = CLEAN.encode()[:position] + noise + b"\n" + CLEAN.encode()[position:]
    try:
        outcome = Study(**read_study(decode(data))).settings("run")
    except InputError as error:
        assert str(error).isprintable()
        assert len(str(error)) < 500
    else:
        assert outcome
