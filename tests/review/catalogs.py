"""The small catalog that is reviewed, and reading what a review leaves in it."""

import csv

import obspy

FAULTY, MARKUP = "faulty", "=<img src=x onerror=window.ran=1>&amp;"
REVERSED = "XX.S03..BH"
_KEYS = (
    "search.orientations={strike=12,dip=4,rake=6}",
    "search.lune={gamma=5,delta=7}",
    "search.depths_km=[6,10]",
    "uncertainty.enabled=false",
)
SETTINGS = ("--no-figures", "--jobs", "1", *(word for key in _KEYS for word in ("--set", key)))


def table_row(out, name):
    with (out / "catalog.csv").open(newline="") as file:
        return next(row for row in csv.DictReader(file) if row["event"].lstrip("'") == name)


def mechanism(out, name):
    events = obspy.read_events(str(out / "catalog.xml"))
    event = next(one for one in events if one.event_descriptions[0].text == name)
    return event.preferred_focal_mechanism()
