"""Files as people save them give the clean file's rates, or a message that names the cause."""

import bz2
import gzip
import lzma
import unicodedata
import zipfile
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("tariff")

CLEAN = "value,postcode,make,zone\n999.5,01000,Citroën,1\n1234.5,21000,NA,2\n"
GERMAN = "value;postcode;make;zone\n999,5;01000;Citroën;1\n1.234,5;21000;NA;2\n"
RATES = [1.5, 35.0]
FRAME = pd.DataFrame(
    {"value": [999.5, 1234.5], "postcode": [1000, 21000], "make": ["Citroën", "NA"], "zone": [1, 2]}
)

SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Western code page": CLEAN.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands spaces": GERMAN.replace("1.234", "1\N{NO-BREAK SPACE}234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands that another cell settles": GERMAN.replace("1.234,5", "1.234"),
    "titles": "Motor, 2024\nExported, by day\n\n" + GERMAN,
    "declared delimiter": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n \n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": CLEAN.replace(",NA,", ', "NA" ,'),
    "a delimiter ends each row": CLEAN.replace("\n", ",\n"),
    "capital header": CLEAN.replace("value,postcode", "VALUE,PostCode"),
    "repeated header": CLEAN.replace(",1\n", ",1\nvalue,postcode,make,zone\n"),
    "levels in another case": CLEAN.replace("NA", "na."),
    "lost zeros": CLEAN.replace("01000", "1000"),
    "protected zeros": CLEAN.replace("01000", '="01000"'),
    "codes with decimals": GERMAN.replace(";2\n", ";2,0\n"),
    "a negative in brackets": CLEAN.replace("999.5", '"(1,999.5)"'),
    "a sign behind": GERMAN.replace("999,5", "1.999,5-"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}
AMBIGUOUS = CLEAN.replace("999.5", "999").replace("1234.5", "1.234")
REFUSED = {
    "has '1.234' in row 3, which is ambiguous: pass --decimal": AMBIGUOUS,
    "has '(1.234)' in row 3, which is ambiguous": AMBIGUOUS.replace("1.234", "(1.234)"),
    "'value' must hold numbers, but has 'ask' in row 5": "Title\n\n"
    + CLEAN.replace("1234.5", "ask"),
    "--encoding cp1250 reads 'Ličge'": CLEAN.replace("NA", "Liège").encode("cp1252"),
    "line 3 has the byte 0xe8": CLEAN.encode().replace(b"NA", b"Li\xe8ge"),
    "--encoding cp1251 reads 'Москвич'": CLEAN.replace("Citroën", "Москвич").encode("cp1251"),
    "--encoding cp932 reads '実湊表'": CLEAN.replace("Citroën", "実湊表").encode("cp932"),
    "--encoding cp1250 reads 'Plzeň'": CLEAN.replace("Citroën", "Plzeň").encode("cp1250"),
    "Row 3 of in has 5 cells, but the header has 4": CLEAN.replace("1234.5", "1,234.5"),
    "stray quote on line 2": CLEAN.replace("Citroën", '"Citroën'),
    "Did you mean 'zones'?": CLEAN.replace("zone", "zones"),
    "2 columns named 'value'": CLEAN.replace("zone", "value"),
    "has a header, but no rows": "value,postcode,make,zone\n",
    "is empty": "",
    "damaged archive": gzip.compress(CLEAN.encode())[:-9],
    "damaged Parquet": b"PAR1 and no more",
    "damaged or locked workbook": b"PK\x03\x04 and no more",
}


def save(content):
    Path("in").write_bytes(content.encode() if isinstance(content, str) else content)


def rates(run, flags=""):
    result = run(f"score tariff.json in --out out.parquet {flags}")
    assert result.status == 0, result.err
    assert "Unknown" not in result.err
    return pd.read_parquet("out.parquet")["rate"].tolist()


@pytest.mark.parametrize("form", SAME)
def test_text_as_saved(run, form):
    save(SAME[form])
    assert rates(run) == RATES


@pytest.mark.parametrize("cause", REFUSED)
def test_refusal_names_the_cause(run, cause):
    save(REFUSED[cause])
    result = run("score tariff.json in --out out.csv")
    assert result.status == 1
    assert cause in result.last
    assert not Path("out.csv").exists()


def test_flags_settle_ambiguity(run):
    save(AMBIGUOUS)
    assert rates(run, "--decimal comma") == RATES
    assert rates(run, "--decimal point") == [1.5, 17.5]
    save(CLEAN.encode("cp850"))
    assert rates(run, "--encoding cp850") == RATES


def test_parquet_and_zip(run):
    FRAME.astype({"make": "category"}).to_parquet("in")
    assert rates(run) == RATES
    with zipfile.ZipFile("in", "w") as archive:
        archive.writestr("book.csv", GERMAN)
    assert rates(run) == RATES


def test_spreadsheet_errors_are_reported(run):
    FRAME.assign(value=[1, "#DIV/0!"]).to_excel("in.xlsx", index=False, engine="openpyxl")
    assert "errors such as #N/A in the cells 'A3'" in run("score . in.xlsx --out out.csv").err


def test_sheets(run):
    def save_sheets(**sheets):
        with open("in", "wb") as file, pd.ExcelWriter(file, engine="openpyxl") as workbook:
            for name, frame in sheets.items():
                frame.to_excel(workbook, sheet_name=name, index=False, startrow=2, startcol=1)

    save_sheets(Notes=FRAME[["make"]], Motor=FRAME)
    assert rates(run) == RATES
    save_sheets(Old=FRAME[::-1], Motor=FRAME)
    assert "'Old', 'Motor'. Choose one with --sheet" in run("score . in --out out.csv").last
    assert "Did you mean 'Motor'?" in run("score . in --out out.csv --sheet Motors").last
    assert rates(run, "--sheet motor") == RATES
