"""A plant file's units, with their codes in UNECE Recommendation 20."""

from unicodedata import normalize

from asyncua import ua

UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
NO_CODE = -1

_UNITS = (  # code, name, and the ways to write it
    ("P1", "percent", "%"),
    ("59", "part per million", "ppm"),
    ("Q30", "pH (potential of Hydrogen)", "pH"),
    ("C26", "millisecond", "ms"),
    ("SEC", "second", "s", "sec"),
    ("MIN", "minute", "min"),
    ("HUR", "hour", "h"),
    ("HTZ", "hertz", "Hz"),
    ("RPM", "revolutions per minute", "rpm", "RPM", "r/min"),
    ("MMT", "millimetre", "mm"),
    ("CMT", "centimetre", "cm"),
    ("MTR", "metre", "m"),
    ("INH", "inch", "in"),
    ("FOT", "foot", "ft"),
    ("2M", "centimetre per second", "cm/s"),
    ("MTS", "metre per second", "m/s"),
    ("MLT", "millilitre", "mL", "ml"),
    ("LTR", "litre", "L", "l"),
    ("CMQ", "cubic centimetre", "cm³"),
    ("MTQ", "cubic metre", "m³"),
    ("40", "millilitre per second", "mL/s", "ml/s"),
    ("41", "millilitre per minute", "mL/min", "ml/min"),
    ("2J", "cubic centimetre per second", "cm³/s"),
    ("G51", "litre per second", "L/s", "l/s"),
    ("L2", "litre per minute", "L/min", "l/min"),
    ("E32", "litre per hour", "L/h", "l/h"),
    ("MQS", "cubic metre per second", "m³/s"),
    ("G53", "cubic metre per minute", "m³/min"),
    ("MQH", "cubic metre per hour", "m³/h"),
    ("GRM", "gram", "g"),
    ("KGM", "kilogram", "kg"),
    ("TNE", "tonne (metric ton)", "t"),
    ("LBR", "pound", "lb"),
    ("KGS", "kilogram per second", "kg/s"),
    ("F31", "kilogram per minute", "kg/min"),
    ("E93", "kilogram per hour", "kg/h"),
    ("E18", "tonne per hour", "t/h"),
    ("K78", "pound per minute", "lb/min"),
    ("4U", "pound per hour", "lb/h"),
    ("M1", "milligram per litre", "mg/L", "mg/l"),
    ("GL", "gram per litre", "g/L", "g/l"),
    ("KMQ", "kilogram per cubic metre", "kg/m³"),
    ("C34", "mole", "mol"),
    ("B45", "kilomole", "kmol"),
    ("C38", "mole per litre", "mol/L", "mol/l"),
    ("C36", "mole per cubic metre", "mol/m³"),
    ("B46", "kilomole per cubic metre", "kmol/m³"),
    ("CEL", "degree Celsius", "°C", "degC"),
    ("FAH", "degree Fahrenheit", "°F", "degF"),
    ("KEL", "kelvin", "K"),
    ("H13", "degree Celsius per minute", "°C/min"),
    ("F11", "kelvin per minute", "K/min"),
    ("PAL", "pascal", "Pa"),
    ("A97", "hectopascal", "hPa"),
    ("KPA", "kilopascal", "kPa"),
    ("MPA", "megapascal", "MPa"),
    ("MBR", "millibar", "mbar"),
    ("BAR", "bar", "bar"),
    ("ATM", "standard atmosphere", "atm"),
    ("PS", "pound-force per square inch", "psi"),
    ("JOU", "joule", "J"),
    ("KJO", "kilojoule", "kJ"),
    ("KWH", "kilowatt hour", "kWh"),
    ("WTT", "watt", "W"),
    ("KWT", "kilowatt", "kW"),
    ("MAW", "megawatt", "MW"),
    ("2Z", "millivolt", "mV"),
    ("VLT", "volt", "V"),
    ("4K", "milliampere", "mA"),
    ("AMP", "ampere", "A"),
    ("G42", "microsiemens per centimetre", "µS/cm", "uS/cm"),
    ("H61", "millisiemens per centimetre", "mS/cm"),
)


def _plain(unit: str) -> str:
    """The same for m³, m^3 and m3, and for both signs for micro."""
    return normalize("NFKC", unit).replace("^", "")


_BY_SYMBOL = {_plain(symbol): (code, name) for code, name, *symbols in _UNITS for symbol in symbols}


def engineering_units(unit: str) -> ua.EUInformation:
    """It is shown as the plant file writes it, whether it has a code or not."""
    code, name = _BY_SYMBOL.get(_plain(unit), ("", unit))
    number = int.from_bytes(code.encode(), "big") or NO_CODE
    return ua.EUInformation(UNECE, number, ua.LocalizedText(unit), ua.LocalizedText(name))
