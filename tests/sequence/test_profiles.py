import pytest

from labstation import InputError
from labstation.core.library import Source
from labstation.sequence.profiles import read_profile


@pytest.mark.parametrize(
    "text",
    [
        "time_s,current_a\n0,1.5\n60,-0.25\n120,0",
        "Drive cycle 3;\n;\n TIME (min) ; Current [mA] \n0;1500\n\n1;\u2212250\n2;0\n;\n",
        "time;current\n0;1,5 A\n60;-250\u00a0mA\n120;0\n",
        "t\tI\nh:m:s\tµA\n0:00:00\t1.5e6\n0:01:00\t-250000\n0:02:00\t0\n",
        "# made by hand\ntime_s c_rate\n0 0.75\n# pulse\n60 -0.125\n120 0\n",
    ],
)
def test_a_profile_reads_the_same_however_it_was_saved(text):
    assert read_profile(Source("p.csv", text), "", 2.0).spans() == [(0, 60, 1.5), pytest.approx((60, 120, -0.25))]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,1,5\n60,2,5\n", "line 2: this row has 3 values"),
        ('0,"1,500"\n60,"2,500"\n', "line 2: .*decimals or thousands"),
        ("0,1\n1O,2\n20,0\n", "line 3: '1O'"),
        ("0,1\nten,two\n20,0\n", "line 3: this is not a whole row"),
        ("0,1\n10,2\n20\n", "line 4: this is not a whole row"),
        ("0,1\n10,2 V\n20,0\n", "line 3: '2 V'"),
        ("0,x\n10,2\n20,0\n", "line 2"),
    ],
)
def test_no_row_of_a_profile_is_guessed_at(rows, cause):
    with pytest.raises(InputError, match=cause):
        read_profile(Source("p.csv", "time_s,current_a\n" + rows), "", 2.0)
