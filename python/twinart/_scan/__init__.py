"""From a `RawScan` to a `Scan`: line integrals, and the geometry that they belong to."""
