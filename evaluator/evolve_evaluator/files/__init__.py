"""Files as people save them: text in any encoding, numerals in any locale, and sheets of cells."""
