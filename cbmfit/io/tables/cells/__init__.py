"""Cell parsing: a column of text becomes numbers, labels or times."""
