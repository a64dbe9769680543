import numpy as np
import pytest

from icefuzz_xr.errors import FormatError, InputError
from icefuzz_xr.text_tables.titles import time_in


@pytest.mark.parametrize(
    ("title", "zone"),
    [
        ("72357 OUN Norman Observations at 12Z 22 May 2011", "UTC"),
        ("Observations for Station 72357 at 12 UTC 22 May 2011", "UTC"),
        ("1200 UTC 22 MAY 2011", "UTC"),
        ("# launch 2011-05-22T12:00:00Z", "UTC"),
        ("# launch 2011-05-22T14:00:00+02:00", "UTC"),
        ("Sonde 2011/05/22 14:00 UTC+2", "UTC"),
        ("Radiosonde, May 22nd, 2011, 12:00 PM (UTC)", "UTC"),
        ("Aufstieg vom 22.05.2011 12:00", None),
        ("Sounding 22-May-2011 12:00 CEST", "local"),
        ("Sounding 2011052212", None),
        ("sonde_20110522_1200", None),
        ("Station 06260, 51.97 N\nDate: 22/05/2011\nTime (UTC): 12:00", "UTC"),
        ("Balloon release date\t22/05/2011\nBalloon release time\t12:00:00", None),
        ("File created 2024-03-01 09:15\nValid 2011-05-22 12:00", None),
        ("Launched 2011-05-22 12:00\nBurst 2011-05-23 01:40", None),
        ("Processed sounding of 2011-05-22 12:00, exported 2024-03-01", None),
    ],
)
def test_the_time_in_a_title(title, zone):
    stated = time_in(title, "a.txt", None)
    assert (stated.time, stated.zone, stated.has_hour) == (np.datetime64("2011-05-22T12"), zone, True)


@pytest.mark.parametrize(
    "title", ["", "Standard atmosphere 1976", "Exported on 2024-03-01 09:15", "RS41 v2.10.15"]
)
def test_titles_without_the_time_of_a_measurement(title):
    assert time_in(title, "a.txt", None) is None


def test_a_title_that_could_mean_two_times_is_refused():
    with pytest.raises(FormatError, match="several dates"):
        time_in("Mean of 2011-05-01 to 2011-05-22", "a.txt", None)
    with pytest.raises(InputError, match="dayfirst"):
        time_in("01/02/2011 12:00", "a.txt", None)
    assert time_in("01/02/2011 12:00", "a.txt", True).time == np.datetime64("2011-02-01T12")
