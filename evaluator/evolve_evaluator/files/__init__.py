"""This package reads files as people save them, in any encoding, locale and layout.

`text` decodes a file, and makes outside text safe to show. `sheets` reads a table of cells, with
`workbooks` and `spaced` for tables that have no delimiter, and `numerals` for the numbers.
`margins` finds the rows that are no data, and `columns` turns categories into numbers. `copies`
copies and removes a user's files, and `disks` tells whether they are on the network.
"""
