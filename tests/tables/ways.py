"""A clean sample of every kind of table, and the ways in which people's programs save one."""

import csv
import io
import re
from functools import partial

from tests.tables.workbooks import write_ods, write_xlsx

SAMPLES = {
    "roster": """community,latitude,longitude,channel,address,guardian,language,geocodes,population
Bélair,6.035,80.217,sms,+94771234567,Teacher,si,GND=0123,1250
Panama,6.76,81.81,sms,+94719876543,Nurse,ta,GND=0456,800
""",
    "drill sheet": """community,model,channel,received,minutes,signal_bars,latitude,longitude
Bélair,MOP,sms,yes,7.5,3,6.035,80.217
Panama,RAD,radio,no,,2.5,6.76,81.81
""",
    "field sheet": """community,channel,device,received,minutes,failure
Bélair,sms,+94771234567,yes,7.5,
Panama,sms,+94719876543,no,,éteint
""",
    "prices": "model,price\nMOP,120.5\nRAD,1250\n",
    "cells": """cell_id,latitude,longitude,carrier,lac,ci,power_w,frequency_mhz
17,6.035,80.217,Télé,100,17,20.5,900
18,6.76,81.81,Télé,100,18,,
""",
    "population": "latitude,longitude,population\n6.035,80.217,1250\n6.76,81.81,80.5\n",
    "sites": "site,channels,air_seconds\nBélair,12,9000.5\nPanama,4,1250\n",
    "call log": """site,start,seconds,channels
Bélair,2024-12-26 09:30:00,12.5,4
Panama,2024-12-26 09:31:00,40,2
""",
    "track": """time,latitude,longitude,tornado
2024-12-26 09:30:00,33.125,-87.5,no
2024-12-26 09:35:00,33.15,-87.475,yes
""",
}
_OTHER_NAMES = {"community": "Village", "latitude": "lat", "longitude": "lng", "address": "phone"}
_OTHER_NAMES |= {"site": "Tower", "price": "Cost", "population": "pop", "minutes": "mins", "cell_id": "cell"}
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def rows_of(kind):
    return list(csv.reader(io.StringIO(SAMPLES[kind])))


def as_csv(path, rows, *, encoding="utf-8", before="", **dialect):
    stream = io.StringIO()
    csv.writer(stream, **{"lineterminator": "\n"} | dialect).writerows(rows)
    path.write_bytes((before + stream.getvalue()).encode(encoding))


def _workbook(write):
    """A spreadsheet makes a number of all that looks like one, phone numbers too."""

    def typed(cell):
        return float(cell) if _NUMBER.fullmatch(cell) else {"yes": True, "no": False}.get(cell, cell)

    return lambda path, rows: write(path, {"Sheet1": [[], *([*map(typed, row)] for row in rows)]})


def _cells(pattern, replacement, save=as_csv):
    return lambda path, rows: save(
        path, [[re.sub(pattern, replacement, cell) for cell in row] for row in rows]
    )


def _headings(change, save=as_csv):
    return lambda path, rows: save(path, [[*map(change, rows[0])], *rows[1:]])


def _answers(yes, no):
    return _cells("^yes$", yes, _cells("^no$", no))


def _with_total(path, rows):
    as_csv(path, [*rows, ["Total", *[""] * (len(rows[0]) - 2), "2050"]])


_decimal_commas = partial(_cells, r"^(-?\d+)\.(\d+)$", r"\1,\2")
_other_names = partial(_headings, lambda name: _OTHER_NAMES.get(name, name))
_old_pc = partial(as_csv, encoding="cp1252", delimiter=";", lineterminator="\r\n", before="May;;\r\n;;\r\n")

WAYS = {
    "BOM": partial(as_csv, encoding="utf-8-sig", lineterminator="\r\n"),
    "UTF-16": partial(as_csv, encoding="utf-16", delimiter="\t", lineterminator="\r\n"),
    "UTF-16 with no mark": partial(as_csv, encoding="utf-16-le"),
    "code page": partial(as_csv, encoding="cp1252"),
    "semicolons": partial(as_csv, delimiter=";"),
    "tabs": partial(as_csv, delimiter="\t"),
    "sep=": partial(as_csv, delimiter=";", before="sep=;\r\n", encoding="utf-8-sig"),
    "all in quotes": partial(as_csv, quoting=csv.QUOTE_ALL),
    "decimal commas": _decimal_commas(partial(as_csv, delimiter=";")),
    "decimal commas in quotes": _decimal_commas(),
    "title": partial(as_csv, before="Southern district, May 2024\n\n"),
    "empty rows": lambda path, rows: as_csv(
        path, [one for row in rows for one in ([], row, [""] * len(row))]
    ),
    "total": _with_total,
    "capitals": _headings(str.upper),
    "spaces": _headings(lambda name: f" {name.replace('_', ' ').title()} "),
    "other names": _other_names(),
    "Y": _answers("Y", "N"),
    "TRUE": _answers("TRUE", "FALSE"),
    "1": _answers("1", "0"),
    "xlsx": _workbook(write_xlsx),
    "ods": _workbook(write_ods),
    "local phones": _cells(r"^\+94(\d\d)", r"0\1 "),
    "phones with no zero": _cells(r"^\+94", ""),
    "phones with no zero, in xlsx": _cells(r"^\+94", "", _workbook(write_xlsx)),
    "phones with decimals": _cells(r"^\+(\d+)", r"\1.0"),
    "geocodes with no zero": _cells("=0", "="),
    "si-LK": _cells("^(si|ta)$", r"\1-LK"),
    "Sinhala": _cells("^si$", "Sinhala", _cells("^ta$", "தமிழ்")),
    "an old PC": _decimal_commas(_other_names(_cells(r"^\+94", "", _old_pc))),
}
