"""WHO's groups of countries."""

HIGH_BURDEN = (
    *("AGO", "BGD", "BRA", "CAF", "CHN", "COD", "COG", "ETH", "GAB", "IDN", "IND", "KEN", "LBR", "LSO", "MMR"),
    *("MNG", "MOZ", "NAM", "NGA", "PAK", "PHL", "PNG", "PRK", "SLE", "THA", "TZA", "UGA", "VNM", "ZAF", "ZMB"),
)
"""The 30 high TB burden countries of 2021-2025."""
