"""File formats: text files, workbooks, Parquet files and DataFrames become tables with named columns."""
