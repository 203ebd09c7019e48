"""Made-up element sets, and writers of each format."""

import json
import math

from rtvcbf_gym import Scenario

SET = {
    "OBJECT_NAME": "KESTREL 2", "OBJECT_ID": "2024-117C", "CENTER_NAME": "EARTH",
    "TIME_SYSTEM": "UTC", "EPOCH": "2025-03-02T06:00:00.000000", "MEAN_MOTION": "14.81234567",
    "ECCENTRICITY": "0.0023456", "MEAN_ANOMALY": "211.0625", "NORAD_CAT_ID": "70123",
}  # fmt: skip
OLDER = SET | {"EPOCH": "2025-02-27T18:00:00.000000", "MEAN_ANOMALY": "40.5000"}
OTHER = SET | {
    "OBJECT_NAME": "MERLIN", "OBJECT_ID": "2023-005A", "NORAD_CAT_ID": "70456",
    "EPOCH": "2025-06-01T00:00:00.000000", "MEAN_MOTION": "13.50000000",
}  # fmt: skip
# Kepler's third law, from the period.
ORBIT = ((3.986e14 * (86400 / 14.81234567 / math.tau) ** 2) ** (1 / 3), 0.0023456, 211.0625)


def without(record, *keys):
    return {key: value for key, value in record.items() if key not in keys}


def summed(line):
    return line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10)


def tle(name="KESTREL 2", number="70123", epoch="25061.25000000", anomaly="211.0625"):
    first = f"1 {number}U 24117C   {epoch}  .00000120  00000-0  21000-4 0  999"
    second = f"2 {number}  97.4000  12.0000 0023456 150.0000 {anomaly:>8} 14.81234567 1234"
    return f"{name}\n{summed(first)}\n{summed(second)}\n"


def as_json(*records):
    return json.dumps(records, indent=1)


def as_csv(*records, delimiter=","):
    keys = list(dict.fromkeys(key for record in records for key in record))
    rows = [keys, *([record.get(key, "") for key in keys] for record in records)]
    quoted = ((f'"{cell}"' if delimiter in cell else cell for cell in row) for row in rows)
    return "".join(delimiter.join(row) + "\n" for row in quoted)


def as_kvn(*records):
    blocks = ("".join(f"{key} = {value}\n" for key, value in r.items()) for r in records)
    return "".join(f"CCSDS_OMM_VERS = 3.0\n{block}" for block in blocks)


def as_xml(*records):
    def message(record):
        def block(name, *keys):
            tags = "".join(f"<{key}>{record[key]}</{key}>\n" for key in keys if key in record)
            return f"<{name}>{tags}</{name}>" if tags else ""

        metadata = block("metadata", "OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "TIME_SYSTEM")
        elements = ("EPOCH", "MEAN_MOTION", "SEMI_MAJOR_AXIS", "ECCENTRICITY", "MEAN_ANOMALY", "GM")
        data = block("meanElements", *elements) + block("tleParameters", "NORAD_CAT_ID")
        header = block("header", "CREATION_DATE")
        return f"<omm>{header}<body><segment>{metadata}<data>{data}</data></segment></body></omm>"

    return f"<ndm>{''.join(map(message, records))}</ndm>\n"


WRITERS = (as_json, as_csv, as_kvn, as_xml)


def orbit(source, wanted=None):
    """From a file's path, or from what `omm` takes."""
    key = "file" if hasattr(source, "is_file") else "omm"
    found = Scenario(orbit={key: source} | ({} if wanted is None else {"object": wanted})).orbit
    return found.semi_major_axis, found.eccentricity, found.mean_anomaly_deg
