"""The speeds and dial readings of a six-speed viscometer are converted only for its standard parts."""

import numpy as np
import pytest

from implicitflow import InputError
from tests.rheology.exports import assert_gel, gel, rows

SPEEDS = np.array([600, 300, 200, 100, 6, 3])
READINGS = rows(SPEEDS, gel(1.7023 * SPEEDS) / 0.511, gap=",")


@pytest.mark.parametrize(
    "text",
    [
        "RPM,Dial reading\n600,145\n300,108\n200,92\n100,71\n6,32\n3,28\n",
        "Speed (rpm);θ (deg)\n600;145\n300;108\n200;92\n100;71\n6;32\n3;28\n",
        "Mud,θ600,θ300,θ200,θ100,θ6,θ3,PV\nspud,145,108,92,71,32,28,37\n",
        "RPM,600,300,200,100,6,3\nDial,145,108,92,71,32,28\n",
    ],
)
def test_six_speed_dials(read, text):
    data = read(text)
    np.testing.assert_allclose(data.rate, 1.7023 * np.array([600, 300, 200, 100, 6, 3]))
    np.testing.assert_allclose(data.stress, 0.511 * np.array([145, 108, 92, 71, 32, 28]))


@pytest.mark.parametrize(
    "line",
    [
        "Spring factor,0.2",
        "Spring No.,2",
        "Spring,F 0.5",
        "Torsion spring constant: 77.2 dyne-cm/deg",
        "f = 0.2",
        "Bob,2",
        "Bob B-2",
        "Bob size: 5",
        "Rotor 2",
        "Model 35,R1-B1-F0.2",
    ],
)
def test_a_viscometer_with_other_parts_is_refused_however_they_are_named(read, line):
    with pytest.raises(InputError, match="names the viscometer part"):
        read(f"{line}\nRPM,Dial reading\n{READINGS}")


def test_a_viscometer_part_may_be_named_in_a_column(read):
    def text(bob):
        return "RPM,Dial reading,Bob\n" + "".join(f"{line},{bob}\n" for line in READINGS.splitlines())

    assert_gel(read(text("B1")), 1.7023 * SPEEDS)
    with pytest.raises(InputError, match="part B2"):
        read(text("B2"))


@pytest.mark.parametrize(
    "line",
    ["Mud,KCl", "Model 35,R1-B1-F1", "Spring factor,1.0", "Spring constant: 386", "Bob,1", "Trials of spring 2024"],
)
def test_a_title_or_the_standard_parts_may_stand_over_dial_readings(read, line):
    assert_gel(read(f"{line}\nRPM,Dial reading\n{READINGS}"), 1.7023 * SPEEDS)
