"""A package, so that the stray one of this name in pyarrow 17 does not hide it from the tests."""
