"""Makes the manual's tables from the running product: `python -m docs.figures [MODULE ...]`.

To add a table, write a function that yields its heading and then its rows, and put these two
lines in a page:

    <!-- table: module.function -->
    <!-- end of table -->
"""
