"""Seeded ways to damage bytes, documents and tables. `choose` is a `random.Random`."""

import copy

NUMBERS = [0, 1, -1, 2, 0.5, -0.0, 1e-9, 1e9, 2**63, 10**30, 1e-300, 5e-324, 1e300, -1e300, 1.7e308, -1.7e308, 0.9999]
ODD = [None, True, "", "inf", "-inf", "nan", "1", "a.b", "\ud800", "\0", [], {}, [[]], [0], {"a": 1}, 10**400]
ODD += [float("inf"), float("nan"), "falling", "[/x]"]
CELLS = [
    "",
    " ",
    "NA",
    "0",
    "-1",
    "1",
    "1e300",
    "-1e300",
    "1e-320",
    "1e999",
    "inf",
    "9" * 30,
    "1,5",
    "1.234",
    "5%",
    "x",
]
CELLS += ["2024-01-31", "0001-01-01", "9999-12-31 23:59:59", "31/02/2024", "2024-01-01T00:00+99:99", "20240131", "#"]
CELLS += [
    "12:30",
    "9" * 25 + ":00",
    "9" * 20 + " days",
    '"',
    "\u0663",
    "\u00b2",
    "\u0130",
    "total",
    "time",
    "unit",
    "A",
]
CELLS += ["failure", "replacement", "end", "repair", "preventive", "wear", "\u2028", "1 Jan 2024 1:00 PM EST"]


def damaged(choose, content):
    content = bytearray(content)
    for _ in range(choose.choice([1, 1, 2, 4])):
        size = len(content) + 1
        at = choose.choice(
            [choose.randrange(size), choose.randrange(min(size, 300)), max(size - choose.randrange(900), 0)]
        )
        way = choose.randrange(10)
        if way < 5:
            content[at : at + 1] = [choose.choice([choose.randrange(256), choose.choice(b'\0\1\xff\n,;"#.-: 09e\t')])]
        elif way < 7:
            content[at : at + 4] = choose.choice([b"\0\0\0\0", b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff"])
        elif way < 9:
            start = choose.randrange(size)
            content[at : at + choose.randrange(20)] = content[start : start + choose.randrange(20)]
        else:
            del content[at:]
    return bytes(content)


def changed(choose, document):
    """With a few of its values replaced, dropped, or given other keys."""
    document = copy.deepcopy(document)

    def place():
        owner = document
        while owner:
            keys = list(owner) if isinstance(owner, dict) else range(len(owner))
            key = choose.choices(keys, [4 if isinstance(owner[key], dict) else 1 for key in keys])[0]
            if not isinstance(owner[key], dict | list) or not owner[key] or choose.random() < 0.15:
                return owner, key
            owner = owner[key]
        return {"": 0}, ""

    for _ in range(choose.choice([1, 1, 2, 3])):
        (owner, key), (other, name), way = place(), place(), choose.randrange(10)
        if way < 5 and isinstance(owner[key], int | float):
            owner[key] = choose.choice(NUMBERS)
        elif way < 2 and isinstance(owner[key], dict | list):
            owner[key].clear()
        elif way < 7:
            owner[key] = copy.deepcopy(choose.choice([*ODD, *[other[name]] * 5]))
        elif way == 7 and isinstance(owner, dict):
            owner[choose.choice([str(name), "", "a.b", "start", "log", "power", "step"])] = copy.deepcopy(owner[key])
        else:
            del owner[key]
    return document


def write_table(choose, path, rows, gently=False):
    """The rows, with a few cells, rows, columns or bytes changed."""
    rows = [list(map(str, row)) for row in rows]
    for _ in range(choose.choice([0, 0, 1] if gently else [1, 1, 2, 3])):
        i, k, way = choose.randrange(len(rows)), choose.randrange(len(rows)), choose.randrange(12)
        j, cell = choose.randrange(len(rows[0])), choose.choice(CELLS)
        if way < 4:
            rows[i][j] = cell
        elif way < 6:
            rows[i][j] = rows[k][j]
        elif way == 6:
            rows.insert(i + 1, list(rows[k]))
        elif way == 7:
            del rows[min(i, k) + 1 : max(i, k) + 1]
        elif way < 10:
            for row in rows[choose.choice([1, i + 1]) :]:
                row[j] = cell
        elif way == 10:
            rows[i][choose.randrange(3) :] = [""] * len(rows[i])
            del rows[i][len(rows[0 if i else -1]) :]
        else:
            power = choose.choice(["e-310", "e297", "e17"])
            for row in rows[1:]:
                row[j] += power
    separator = choose.choice(",,,;\t ")
    content = "".join(separator.join(row) + "\n" for row in rows).encode()
    path.write_bytes(damaged(choose, content) if choose.random() < 0.15 else content)
