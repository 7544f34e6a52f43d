"""Physical constants in SI units, with the values that the DCMIP test cases prescribe."""

GRAVITY = 9.80616  # m/s²
GAS_CONSTANT = 287.0  # J/(kg K)
CP = 1004.5  # J/(kg K)
CV = CP - GAS_CONSTANT  # J/(kg K)
REFERENCE_PRESSURE = 1.0e5  # Pa
EARTH_RADIUS = 6371220.0  # m
EARTH_ROTATION = 7.29212e-5  # 1/s
DAY = 86400.0  # s
