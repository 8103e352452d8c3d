"""The figures of the NGX guide's Tables 1 and 2, and trades built to match their rows."""

from datetime import date, timedelta
from decimal import Decimal

from market import deal

# September 2004 at AB-NIT: day, product, TJ, trades, high, low, average, exchange rate, average in US$.
TABLE_1 = """
 1 SD  1408.70 176 5.43   5.21   5.3987 0.7652 4.3585
 2 SD  1480.20 194 5.185  4.99   5.1014 0.7695 4.1417
 3 SD    345.1  45 4.845  4.69   4.7414 0.7689 3.8464
 3 F4  1070.70 152 4.81   4.67   4.7499 0.7689 3.8533
 3 SA3   184.3  19 4.81   4.73   4.7533 0.7689 3.856
 3 SA4   319.7  41 4.845  4.7    4.7539 0.7689 3.8565
 4 SD    184.5  40 5.25   4.9    5.1417 0.7689 4.1711
 5 SD    219.3  36 5.24   5      5.1622 0.7689 4.1877
 6 SD    244.5  47 4.95   4.85   4.9123 0.7689 3.985
 7 SD  1489.70 175 5.12   4.9    5.0168 0.7766 4.1105
 8 SD  1212.70 147 5.35   5.1    5.2645 0.7751 4.3052
 9 SD  1347.10 170 5.04   4.95   5.0014 0.7767 4.0985
10 SD    439.9  63 4.99   4.71   4.8481 0.7766 3.9723
10 F3      956 142 4.96   4.725  4.8533 0.7766 3.9766
10 SA2     108  13 4.87   4.73   4.7939 0.7766 3.9279
10 SA3   369.9  50 4.96   4.76   4.8931 0.7766 4.0092
11 SD    215.3  42 5.08   4.77   4.9127 0.7766 4.0253
12 SD    137.4  25 4.85   4.7    4.7987 0.7766 3.9318
13 SD  1161.20 152 5.28   5.04   5.1669 0.7691 4.1926
14 SD  1169.10 157 5.14   5      5.0739 0.7742 4.1445
15 SD  1365.20 178 5.06   4.93   5.0009 0.7699 4.0622
16 SD  1255.50 183 5      4.76   4.8796 0.7756 3.993
17 SD    204.6  32 5.48   5.01   5.2804 0.7694 4.2864
17 F3    995.7 168 5.48   4.9    5.1062 0.7694 4.145
17 F4      100  10 5.465  5.37   5.4265 0.7694 4.405
17 SA2   122.5  16 5.4    5      5.0881 0.7694 4.1303
17 SA3   140.4  20 5.38   4.96   5.0322 0.7694 4.0849
18 SD    294.5  44 6.3    5.6    5.9269 0.7694 4.8112
19 SD    183.9  38 5.85   5.4    5.6567 0.7694 4.5919
20 SD  1272.70 169 5.65   5.42   5.5511 0.7727 4.5255
21 SD  1380.10 187 5.965  5.6    5.7242 0.7762 4.6877
22 SD  1306.90 173 5.9    5.75   5.8091 0.7802 4.7818
23 SD  1128.90 145 5.71   5.53   5.631  0.7824 4.6483
24 SD    259.4  43 5.52   5.35   5.4324 0.7838 4.4923
24 F3    988.3 153 5.46   5.3    5.3721 0.7838 4.4425
24 SA2    70.3  11 5.375  5.3    5.3138 0.7838 4.3943
24 SA3   328.4  49 5.45   5.29   5.379  0.7838 4.4482
25 SD       63  14 5.55   5.47   5.5126 0.7838 4.5587
26 SD    132.5  28 5.57   5.35   5.4668 0.7838 4.5208
27 SD  1101.20 154 5.29   5.17   5.2372 0.7851 4.3381
28 SD  1370.80 185 5.85   5.36   5.5264 0.784  4.5712
29 SD  1397.50 180 6.5    6      6.1839 0.7859 5.1275
30 SD  1081.70 137 6.1    5.35   5.7753 0.7912 4.821
"""

# April 2006 at Union-Dawn: trade date, days delivered, BBtu, trades, high, low, average.
TABLE_2 = """
03-31 3  704.8  91 6.97  6.875 6.9128
04-03 1  908.3  87 7.47  7     7.2942
04-04 1  919.5  85 7.295 7.08  7.241
04-05 1  836.5  75 7.15  6.99  7.0403
04-06 1  691.7  64 7.32  7.08  7.2392
04-07 3  718    78 6.995 6.9   6.961
04-10 1 1037.6 106 6.87  6.74  6.8124
04-11 1  832.2  83 7.02  6.85  6.9727
04-12 1  771.8  76 6.88  6.72  6.7875
04-13 4  754.5  79 7.01  6.54  6.6679
04-17 1  521.5  63 7.36  7.135 7.1805
04-18 1  562.8  65 7.73  7.52  7.6312
04-19 1  530.6  64 8.12  7.78  7.9432
"""


def gas(day, delivery, price="5", volume="1000", location="AB-NIT", time="09:00:00", **fields):
    return deal("gas", str(delivery), f"{day}T{time}-06:00", price, volume, location=location, **fields)


def rate(day, value, **fields):
    fx = {"type": "reference", "series": "fx.usd-per-cad", "date": str(day), "time": f"{day}T09:00:00-06:00"}
    return fx | {"value": value} | fields


def row_of_trades(day, starts_in, days, thousands, count, high, low, average, location):
    """The high and the low are weighted to cancel out, and the rest are at the average."""
    first = day + timedelta(starts_in)
    high, low, average, count = Decimal(high), Decimal(low), Decimal(average), int(count)
    figures = [(high, average - low), (low, high - average), *[(average, 100)] * (count - 3)]
    figures.append((average, Decimal(thousands) * 1000 - sum(volume for _, volume in figures)))
    return [gas(day, f"{first}/{first + timedelta(days - 1)}", str(p), str(v), location) for p, v in figures]


def table_1():
    events = []
    for number, product, *figures, fx, _ in map(str.split, TABLE_1.strip().splitlines()):
        day = date(2004, 9, int(number))
        events += row_of_trades(
            day, int(product[:2] == "SA"), 1 if product == "SD" else int(product[-1]), *figures, "AB-NIT"
        )
        if product == "SD" and day.weekday() < 5 and day.day != 6:
            events.append(rate(day, fx))
    return events


def table_2():
    rows = map(str.split, TABLE_2.strip().splitlines())
    return [
        trade
        for day, days, *figures in rows
        for trade in row_of_trades(date.fromisoformat(f"2006-{day}"), 1, int(days), *figures, "Union-Dawn")
    ]
