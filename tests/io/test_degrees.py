import pytest

from sthpc.errors import InputError

SPELLINGS = [
    "8°15'36\"W",
    "8° 15\u2032 36.0\u2033 W",
    "8º15\u201936\u201dw",
    "8Â°15'36''W",
    "W 8°15'36,0\"",
    "W008 15 36",
    "-8°15'36\"",
    "\u22128:15:36",
    "-8 15 36",
    "008-15-36W",
    "8d15m36sW",
    "8 deg 15' 36\" West",
    "8°15.6'W",
    "8°15'.6W",
    "8 15,6 W",
    "8.26W",
    "8,260° W",
    "-8.26°",
    "-8.26°E",
]


@pytest.mark.parametrize("cell", SPELLINGS)
def test_spellings(column, cell):
    assert column(cell, "NA", cell).numbers("v", "data.x")[::2].tolist() == [-8.26, -8.26]


def test_signs_and_plain_numbers_among_angles(column):
    table = column("-0°30'", "0°30'S", "51d30m0s", "51 30 0s", "12,5", "N 1°59'60\"")
    assert table.numbers("v", "sites.y").tolist() == [-0.5, -0.5, 51.5, -51.5, 12.5, 2]
    assert column("0°20'").decimals("v", "data.coordinates")[0] == "0." + "3" * 30


def test_a_table_of_angles_alone(read):
    rows = "8° 15' W,51° 48' N\n9° 30' W,52° 6' N\n"
    for text in (rows, "x,y\n" + rows, "Stations\nx,y\n°,°\n" + rows):
        assert read(text.encode("cp1252"), ["x", "y"]).numbers("y", "data.y").tolist() == [
            51.8,
            52.1,
        ]


@pytest.mark.parametrize(
    ("cell", "key", "cause"),
    [
        ("8°75'W", "data.x", "more than 60"),
        ("95°N", "data.y", "more than 90"),
        ("51°48'N", "data.x", "look swapped"),
        ("8°15'W", "sites.y", "look swapped"),
        ("8.5°15'", "data.x", "not a coordinate"),
        ("8°15'O", "data.x", "not a coordinate"),
        ("333611N", "data.y", "not a coordinate"),
        ("1 2", "data.x", "not a coordinate"),
        ("2,5", "data.x", "decimal mark"),
        ("8°15'W", "data.value", "only coordinates"),
    ],
)
def test_refusals(column, cell, key, cause):
    with pytest.raises(InputError, match=f"line 3.*{cause}") as refusal:
        column("1.5", cell, "2.5").numbers("v", key)
    assert "missing" not in str(refusal.value)
