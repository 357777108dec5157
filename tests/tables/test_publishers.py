"""Tables in publishers' layouts, with simulated values. None needs an argument."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import xemos
from xemos.inputs.quantities import quantity_of

DWD = """STATIONS_ID;MESS_DATUM;QN_8;  R1;RS_IND;WRTR;eor
       1420;2024010100;    3;   0.4;   1;-999;eor
       1420;2024010101;    3;  -999;   0;-999;eor
"""
METEOSTAT = """year,month,day,hour,temp,temp_source,wspd,wspd_source
2024,1,1,0,4.5,isd_lite,18.0,metar
2024,1,1,1,4.0,metar,,
"""
# Each has the variable, its units, its two times in UTC, and its first and second value.
SERIES = {
    "DWD": (DWD, "r1", "mm", "00:00 01:00", [0.4, np.nan]),
    "Meteostat": (METEOSTAT, "wspd", "km/h", "00:00 01:00", [18, np.nan]),
    "Open-Meteo": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "19.1,72.9,6.0,19800,Asia/Kolkata,IST\n\n"
        "time,temperature_2m (°C),wind_speed_10m (km/h)\n"
        "2024-01-01T05:30,21.0,7.2\n2024-01-01T06:30,22.5,NaN\n",
        *("wind_speed_10m", "km/h", "00:00 01:00", [7.2, np.nan]),
    ),
    "NDBC": (
        "#YY  MM DD hh mm WDIR WSPD GST  WVHT\n#yr  mo dy hr mn degT m/s  m/s     m\n"
        "2024 01 01 00 50  190  8.2  9.8    MM\n2024 01 01 01 50  999 99.0 99.0   1.5\n",
        *("wspd", "m/s", "00:50 01:50", [8.2, np.nan]),
    ),
    "KNMI": (
        "# STN         LON(east)   LAT(north)  ALT(m)      NAME\n"
        "# 260         5.180       52.100      1.90        De Bilt\n"
        "# RH        : Uursom (in 0.1 mm) (-1 voor <0.05 mm) / Hourly precipitation (in 0.1 mm)\n"
        "# STN,YYYYMMDD,   HH,   RH\n#\n  260,20231231,   24,   12\n  260,20240101,    1,   -1\n",
        *("rh", "0.1 mm", "00:00 01:00", [12, 0]),
    ),
    "MET Norway": (
        "Navn;Stasjon;Tid(norsk normaltid);Middelvind (m/s)\n"
        "Oslo;SN18700;01.01.2024 01:00;3,5\nOslo;SN18700;01.01.2024 02:00;-\n"
        "Data er gyldig per 02.01.2024 (CC BY 4.0), Meteorologisk institutt (MET);;;\n",
        *("middelvind_m_s", "m/s", "00:00 01:00", [3.5, np.nan]),
    ),
    "MIDAS": (
        "Conventions,G,BADC-CSV,1\nlong_name,air_temperature,Air temperature,degC\ndata\n"
        "ob_time,src_id,air_temperature\n2024-01-01 00:00:00,708,7.5\n2024-01-01 01:00:00,708,NA\n"
        "end data\n",
        *("air_temperature", "degC", "00:00 01:00", [7.5, np.nan]),
    ),
    "USGS": (
        "# Data provided for site 01646500\n#\n"
        "agency_cd\tsite_no\tdatetime\ttz_cd\t123_00060\t123_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
        "USGS\t01646500\t2023-12-31 19:00\tEST\t864\tA\n"
        "USGS\t01646500\t2023-12-31 20:00\tEST\t870\tP\n",
        *("123_00060", "ft3/s", "00:00 01:00", [864, 870]),
    ),
    "ERDDAP": (
        "station,longitude,latitude,time,wspd\n,degrees_east,degrees_north,UTC,m s-1\n"
        "41004,-79.1,32.5,2024-01-01T00:00:00Z,5.1\n41004,-79.1,32.5,2024-01-01T01:00:00Z,NaN\n",
        *("wspd", "m s-1", "00:00 01:00", [5.1, np.nan]),
    ),
    "a Campbell logger": (
        '"TOA5","Mast","CR1000","1234"\n"TIMESTAMP","RECORD","WS_Avg"\n"TS","RN","meters/second"\n'
        '"","","Avg"\n"2024-01-01 00:10:00",1,6.25\n"2024-01-01 00:20:00",2,"NAN"\n',
        *("ws_avg", "meters/second", "00:10 00:20", [6.25, np.nan]),
    ),
    "NSRDB": (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,GHI Units\n"
        "NSRDB,1234,40.1,-105.2,-7,1689,w/m2\nYear,Month,Day,Hour,Minute,GHI\n"
        "2023,12,31,17,0,12\n2023,12,31,17,30,0\n",
        *("ghi", "w/m2", "00:00 00:30", [12, 0]),
    ),
    "a long table of parameters": (
        "station_id,parameter,date,value,unit\n01048,wind,2024-01-01T00:00Z,3.5,m/s\n"
        "01048,wind,2024-01-01T01:00Z,4,m/s\n01048,temperature,2024-01-01T00:00Z,271,K\n",
        *("wind", "m/s", "00:00 01:00", [3.5, 4]),
    ),
}


@pytest.mark.parametrize("publisher", SERIES)
def test_a_series_of_observations(read, publisher):
    text, name, units, clocks, values = SERIES[publisher]
    array = read(text)[name].squeeze()
    stamps = pd.to_datetime([f"2024-01-01 {clock}" for clock in clocks.split()])
    np.testing.assert_array_equal(array[array.dims[0]], stamps)
    np.testing.assert_array_equal(array, values)
    assert array.units == units


def test_archives_are_read_as_they_are_fetched(tmp_path):
    with zipfile.ZipFile(tmp_path / "stundenwerte.zip", "w") as archive:
        archive.writestr("Metadaten_Geographie_01420.txt", "a;b")
        archive.writestr("produkt_rr_stunde_01420.txt", DWD)
    rain = quantity_of(xemos.open_dataset(tmp_path / "stundenwerte.zip").r1)
    assert (rain.name, rain.period.method, rain.period.length) == ("precipitation", "sum", 3600e6)
    (tmp_path / "10637.csv.gz").write_bytes(gzip.compress(METEOSTAT.encode()))
    assert xemos.open_dataset(tmp_path / "10637.csv.gz").temp.values.tolist() == [4.5, 4]


def test_the_met_offices_monthly_tables(read):
    ds = read(
        "Heathrow\nLocation 507800E 176700N, Lat 51.479 Lon -0.449, 25 metres amsl\n"
        "Estimated data is marked with a * after the value.\n"
        "   yyyy  mm   tmax    rain     sun\n"
        "              degC      mm   hours\n"
        "   2024   1    8.9*   85.0     ---\n"
        "   2024   2    7.9    26.0    60.5#  Provisional\n"
    )
    np.testing.assert_array_equal(ds.time, pd.to_datetime(["2024-01-01", "2024-02-01"]))
    assert (ds.tmax.values.tolist(), ds.rain.units, ds.sun[1]) == ([8.9, 7.9], "mm", 60.5)


def test_open_meteos_ensembles_at_places_in_two_zones(read):
    ds = read(
        "location_id,latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "0,52.5,13.4,38.0,3600,Europe/Berlin,CET\n1,40.7,-74.0,10.0,-18000,America/New_York,EST\n\n"
        "location_id,time,rain (mm),rain_member01 (mm),rain_member02 (mm)\n"
        "0,2024-01-01T13:00,0.1,0.2,0.3\n1,2024-01-01T07:00,1.0,2.0,3.0\n",
        time="2024-01-01",
    )
    assert ds.rain.values.tolist() == [[[[0.1, 0.2, 0.3], [1, 2, 3]]]]
    assert (ds.lead, ds.rain.units) == (np.timedelta64(12, "h"), "mm")
    assert ds.latitude.values.tolist() == [52.5, 40.7]


def test_open_meteos_files_for_single_places_are_stations(tmp_path):
    for k, latitude in enumerate(["19.1", "20.5"]):
        (tmp_path / f"{k}.csv").write_text(
            SERIES["Open-Meteo"][0].replace("19.1", latitude), "utf-8"
        )
    ds = xemos.open_dataset(tmp_path / "*.csv")
    assert (ds.temperature_2m.dims, ds.latitude.values.tolist()) == (
        ("time", "station"),
        [19.1, 20.5],
    )


@pytest.mark.parametrize(
    ("header", "start"), [("date hour", "20240101 12"), ("unixtime", "1704110400")]
)
def test_verif(read, header, start):
    ds = read(
        f"# variable: Temperature\n# units: $^oC$\n{header} leadtime location lat lon altitude "
        f"obs fcst p10 p20 q0.1 q0.9\n{start} 6 214 49.2 -122.1 92 3.4 2.1 0.9 1 -1.9 4\n"
    )
    assert (ds.time + ds.lead).values == np.datetime64("2024-01-01T18")
    assert (ds["quantile"].values.tolist(), ds.quantiles.values.ravel().tolist()) == (
        [0.1, 0.9],
        [-1.9, 4],
    )
    assert (ds.observation.units, quantity_of(ds.quantiles).name, ds.altitude) == (
        "°C",
        "temperature",
        92,
    )


def test_icon_point_forecasts_between_bars(tmp_path):
    text = "# variable: Wind speed\n# units: km/h\n# \n"
    text += "| fcst_hour | 1 | 2 |\n|---|---|---|\n| 3 | 4.9 | 4.5 |\n"
    (tmp_path / "icon-eu-eps_2021090800_wind_mean_10m_Berlin.txt").write_text(text)
    ds = xemos.open_dataset(tmp_path / "*.txt")
    assert (ds.time + ds.lead).values == np.datetime64("2021-09-08T03")
    assert (quantity_of(ds.forecast).name, ds.forecast.units) == ("wind_speed", "km/h")


def test_the_iowa_mesonets_airports(read):
    ds = read("station,valid,tmpf,sknt\nMDW,2024-10-08 11:53,M,8.00\n")
    assert (ds.tmpf.isnull().item(), ds.sknt.item(), ds.sknt.units) == (True, 8, "knot")
    assert read("station,valid,sped\nMDW,2024-10-08 11:53,9.2\n").sped.units == "mph"


def test_ghcn_daily_is_in_tenths(read):
    ds = read(
        "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,S_FLAG,OBS_TIME\n"
        "USW1,20240101,TMAX,83,,W,\nUSW1,20240101,PRCP,8,T,W,2400\n"
    )
    rain = ds.emos.label(forecast="PRCP").emos.convert_units("mm").PRCP
    assert (rain.item(), ds.TMAX.units) == (pytest.approx(0.8), "0.1 degC")


def test_smhi_has_blocks_above_and_notes_beside_its_rows(read):
    with pytest.warns(xemos.XemosWarning, match="Tidsutsnitt.*left out"):
        ds = read(
            "Parameternamn;Beskrivning;Enhet\nLufttemperatur;momentanvärde;celsius\n\n"
            "Höjd;Latitud (decimalgrader);Longitud (decimalgrader)\n3.0;57.7;11.9\n\n"
            "Datum;Tid (UTC);Lufttemperatur;Kvalitet;;Tidsutsnitt:\n"
            "2024-01-10;00:00:00;-4.1;G;;Historiska data\n2024-01-10;01:00:00;-5.2;G\n"
        )
    assert (ds.lufttemperatur.values.tolist(), ds.lufttemperatur.units) == ([-4.1, -5.2], "celsius")
    assert ds.latitude == 57.7


@pytest.mark.filterwarnings("ignore:The columns .* were left out")
@pytest.mark.parametrize(
    "text",
    [
        "Longitude (x),Latitude (y),Date/Time (LST),Time (LST),obs\n-75,45,2024-01-01 01:00,1:00,3",
        "# Site: US-Ha1\nTIMESTAMP_START,TIMESTAMP_END,obs\n202401010030,202401010100,3",
    ],
    ids=["Environment Canada", "AmeriFlux"],
)
def test_local_standard_time_needs_its_offset(read, text):
    with pytest.raises(ValueError, match="timezone="):
        read(text + "\n")
    observed = read(text + "\n", timezone="-05:00").observation
    assert observed[observed.dims[0]] == np.datetime64("2024-01-01T06")


def test_r_writes_no_name_above_the_names_of_rows(read):
    ds = read('"obs" "m1" "m2"\n"2024-01-01" 4.9 1 2\n"2024-01-02" NA 3 4\n')
    assert (ds.forecast.values.tolist(), ds.time[1]) == (
        [[1, 2], [3, 4]],
        np.datetime64("2024-01-02"),
    )
