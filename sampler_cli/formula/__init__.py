"""The formula language: text -> `syntax` tree -> `graph` -> a batched NumPy `program`."""
