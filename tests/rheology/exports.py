"""Made-up measurements of one gel, written in the layouts of instruments' software."""

import zipfile
from xml.sax.saxutils import escape

import numpy as np

RATES = np.array([0.1, 0.3, 1, 3, 10, 30, 100, 300])


def gel(rate):
    return 10 + 2 * np.asarray(rate, dtype=float) ** 0.5


def rows(*columns, gap="\t", comma=False):
    """Lines of cells. A single value stands in every row."""
    count = max(len(column) for column in columns if not np.isscalar(column))
    columns = [[column] * count if np.isscalar(column) else column for column in columns]

    def cell(value):
        return value if isinstance(value, str) else f"{value:.6g}".replace(".", "," if comma else ".")

    return "".join(gap.join(map(cell, row)) + "\n" for row in zip(*columns, strict=True))


CURVE = rows(RATES, gel(RATES), gap=",")


def assert_gel(data, rates=RATES, factor=1):
    np.testing.assert_allclose(data.rate, rates, rtol=1e-5)
    np.testing.assert_allclose(data.stress, factor * gel(rates), rtol=1e-5)


def trios(gap="\t", back=1.0):
    """TA Instruments. The hold starts from rest, and the amplitude sweep has a stress and a shear rate too."""
    start = 300 * -np.expm1(-np.geomspace(0.01, 30, 40))
    head = (
        "Filename|gel 7\nSample name|gel\nProcedure name|Peak hold\n|Flow sweep\n[Geometry Parameters]\nGap|1000 µm\n"
    )
    head += "Stress constant|79577.5 Pa/N.m\nTemperature wait tolerance|0.2 °C\n[Analysis]\nCursor x| 0.1 MPa\n"
    flow = "Stress|Stress (step)|Shear rate|Viscosity|Step time|Temperature|Normal stress\nMPa|MPa|1/s|Pa.s|min|°C|Pa\n"

    def step(name, rate, stress):
        time = np.arange(len(rate)) / 10
        return f"[step]\n{name}\n{flow}" + rows(
            stress / 1e6, stress / 1.01e6, rate, stress / rate, time, 25, -3, gap="|"
        )

    text = head + step("Peak hold - 1", start, 80 - start / 10)
    text += "\n[step]\nAmplitude sweep - 2\nAngular frequency|Stress|Shear rate|Storage modulus\nrad/s|Pa|1/s|Pa\n"
    text += rows(6.28, RATES, RATES / 50, 300, gap="|")
    text += "\n" + step("Flow sweep - 3", RATES[::-1], gel(RATES[::-1]))
    text += "\n" + step("Flow sweep - 4", RATES, back * gel(RATES))
    text += "\n[step]\nStress relaxation - 5\nStep time|Stress|Modulus\ns|Pa|Pa\n" + rows(RATES, 1 / RATES, 3, gap="|")
    return text.replace("|", gap)


def rheocompass():
    """Anton Paar. The intervals have no names, and the curve is measured in two of them."""
    text = "Project:\tGels\n\nTest:\tgel 7\n\nResult:\tViscosity curve 1\n\n"
    for number, rate, stress in (
        (1, np.full(6, 50.0), np.linspace(40, 30, 6)),
        (2, RATES[:4], gel(RATES[:4])),
        (3, RATES[4:], gel(RATES[4:])),
    ):
        text += f"Interval and data points:\t{number}\t{len(rate)}\n"
        text += "Interval data:\tPoint No.\tShear Rate\tShear Stress\tViscosity\tTemperature\tTorque\tStatus\n"
        text += "\t\t\t\t\t\t\t\n\t\t[1/s]\t[Pa]\t[mPa·s]\t[°C]\t[mN·m]\t\n"
        text += rows(
            "", range(1, len(rate) + 1), rate, stress, 1e3 * stress / rate, 20.01, stress / 9, "Dy_auto", comma=True
        )
    return text


def rheoplus():
    text = "Data Series Information\nName:\t\t\tgel 7\nNumber of Intervals:\t\t\t2\nCalculating Constants:\n"
    text += " - Csr [min/s]:\t\t\t1.29\n - Css [Pa/mNm]:\t\t\t18.8\n"
    for number, rate, stress in ((1, np.zeros(3), np.zeros(3)), (2, RATES, gel(RATES))):
        text += (
            f"\nInterval:\t\t\t{number}\nNumber of Data Points:\t\t\t{len(rate)}\n\nTime Setting:\t\t\t8 Meas. Pts.\n"
        )
        text += "Measuring Profile:\n  Shear Rate\t\t\td(gamma)/dt = 0.1 ... 300 1/s log\n\n"
        text += "Meas. Pts.\tShear Rate\tShear Stress\tViscosity\tSpeed\tTorque\tStatus\n"
        text += "\t[1/s]\t[Pa]\t[cP]\t[1/min]\t[µNm]\t[]\n"
        viscosity = [f"{1e3 * s / r:,.0f}" if r else "******" for r, s in zip(rate, stress, strict=True)]
        text += rows(range(1, len(rate) + 1), rate, stress, viscosity, rate / 1.29, 53 * stress, "DSO")
    return text


def rspace():
    """Malvern. One table holds every action, and the cells that do not apply are empty."""
    text = "Action Name;Time (action)(s);Shear stress(Pa);Shear rate(s-¹);Frequency(Hz);Complex shear stress(Pa);"
    text += "Shear modulus (elastic component)(Pa);Torque(N m);Temperature(°C)\n"
    form = {"gap": ";", "comma": True}
    text += rows(
        "Pre Shear", range(5), [30, 52, 53, 53, 53], [47.5, 49.9, 50, 50, 50], "", "", "", 0.002, 20.93, **form
    )
    text += rows("Action 2", range(8), RATES, RATES / 9, 1, RATES, 250, 0.002, 20.95, **form)
    return text + rows("Table of shear rates", range(8), gel(RATES), RATES, "", "", "", 0.002, 20.99, **form)


def rheowin():
    """Haake. The first cell is `segment|point`."""
    text = "C:\\Data\\gel.rwd\nCompany / Operator: lab\nDate / Time / Version: 1.2.2020 / 10:00:00 / RheoWin 4\n\n"
    text += ";GP in 1/s;Tau in Pa;Eta in mPas;T in °C;t in s;t_seg in s;\n"
    form = {"gap": ";", "comma": True}
    text += rows([f"1|{n}" for n in range(8)], " ", RATES, " ", " ", range(8), range(8), "", **form)
    stress = gel(RATES)
    return text + rows([f"2|{n}" for n in range(8)], RATES, stress, 1e3 * stress / RATES, " ", 9, 9, "", **form)


def rheocalc():
    """Brookfield. Each step is one speed, with three readings that settle."""
    rate = np.repeat(RATES, 3)
    stress = gel(rate) * np.tile([1.3, 1.1, 1], 8)
    text = "Sample Name,gel\nSpindle,SC4-21\n\n"
    text += "Step,Point,Time,Viscosity,Speed,Torque,Shear Stress,Shear Rate,Temperature\n"
    text += "(#),(#),(s),(cP),(RPM),(%),(D/cm²),(1/s),(°C)\n"
    steps = np.repeat(range(1, 9), 3)
    return text + rows(
        steps, [1, 2, 3] * 8, range(24), 1e3 * stress / rate, rate / 0.93, 40, 10 * stress, rate, 25, gap=","
    )


def ofite():
    """The units stand at the top, but not the viscosity's. Each sweep goes down and up, and a log repeats them."""
    text = "Experiment: gel\nTime: 12:00:00\n\nShear Stress Unit: Dyne/cm^2\nRate Unit: 1/s\nTemperature Unit: ° F\n\n"
    text += "Analyzed Data:\nElapsed Time\tTest State\tn\tKv\tr\n00:20:00\t<Record: 1><Sweep: 1>\t0.4\t101.3\t0.9\n\n"
    text += "Sweep Data:\nElapsed Time\tTest State\tE.T.\tS. Rate\tS. Stress\tViscosity\tRPM\tTemp\tPress\n"
    rate = np.array([100, 75, 50, 25, 25, 50, 75, 100])
    for sweep, (temperature, factor) in enumerate([(104, 2), (158, 1)], 1):
        first = [["00:20:00", *[""] * 7], [f"<Record: 1><Sweep: {sweep}>", *[""] * 7]]
        stress = 10 * factor * gel(rate)
        text += rows(*first, "00:21:00", rate, stress, 100 * stress / rate, 1.18 * rate, temperature, 105)
    text += "\nLog Data:\nElapsed Time\tTemperature\tShear Stress\tViscosity\tRPM\tShear Rate\tBath Temp\n"
    return text + rows("00:01:28.55", np.linspace(80, 104, 9), 600, 600, 118, 100, 180, "")


def chandler():
    """A calibration oil's flow curve comes first. The log has a long hold, and then some readings at each rate."""
    text = "**********\nModel 5550 Rheometer\nNotes:\n,,,,,,\nRotor Radius,Bob Radius,Bob Height\n(cm),(cm),(cm)\n"
    text += "1.8415,1.5987,7.62\n\n-- Calibration Data --\nSlope = 13.5\nSTDEV = 2.4 dyne/cm²\n"
    text += (
        "Rotor Speed,Shear Rate,Temperature,Viscosity,Shear Stress,Signal\n(RPM),(1/sec),(°C),(cP),(dyne/cm²),(deg.)\n"
    )
    text += rows(RATES / 0.85, RATES, 22, 200, 2 * RATES, RATES / 7, gap=",") + "**********\n\n-- Raw Data --\n"
    text += "Elapsed Time,Sample Temp,Heater Temp,Rotor Speed,Shear Rate,Shear Stress,Viscosity,Bob Deflection,Aux1\n"
    text += "(hh:mm:ss),(°C),(°C),(RPM),(1/s),(dyne/cm²),(cP),(deg.)\n"
    rate = np.concatenate([np.full(30, 511), np.repeat(RATES, 4)])
    stress = 10 * gel(rate) * np.concatenate([np.linspace(0.2, 2, 30), np.tile([0.8, 0.9, 0.97, 1], 8)])
    temperature = np.concatenate([np.linspace(50, 60, 30), np.full(32, 60.2)])
    return text + rows("0:00:05", temperature, 65, rate / 0.85, rate, stress, 100 * stress / rate, 9, 0, gap=",")


def write_workbook(path, sheets):
    """The least that makes an xlsx file or, by its suffix, an ods file. `sheets` maps names to lists of rows."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in (_ods if path.suffix == ".ods" else _xlsx)(sheets).items():
            archive.writestr(name, text)
    return path


def _xlsx(sheets):
    def cell(value):
        return (
            f'<c t="inlineStr"><is><t>{escape(value)}</t></is></c>'
            if isinstance(value, str)
            else f"<c><v>{value}</v></c>"
        )

    files, listed, links = {}, "", ""
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    for n, (name, grid) in enumerate(sheets.items()):
        body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in grid)
        files[f"xl/worksheets/sheet{n}.xml"] = f"<worksheet><sheetData>{body}</sheetData></worksheet>"
        listed += f'<sheet name="{name}" sheetId="{n + 1}" r:id="r{n}"/>'
        links += f'<Relationship Id="r{n}" Type="{kinds}/worksheet" Target="worksheets/sheet{n}.xml"/>'
    root = f'<Relationship Id="r" Type="{kinds}/officeDocument" Target="xl/workbook.xml"/>'
    return files | {
        "_rels/.rels": f"<Relationships>{root}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{kinds}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
    }


def _ods(sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"></table:table-cell>'

    body = ""
    for name, grid in sheets.items():
        lines = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in grid)
        body += f'<table:table table:name="{name}">{lines}</table:table>'
    return {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest></manifest:manifest>",
        "content.xml": f"<office:document-content>{body}</office:document-content>",
    }
