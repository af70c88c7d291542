"""Tables: finding the header, deciding what each column means, and reading the cells."""
