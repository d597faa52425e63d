"""Text, workbooks and other files to a table of raw cells."""
