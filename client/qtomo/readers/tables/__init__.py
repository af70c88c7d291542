"""Tables: where the header is, what each column means, and the cells of those that count."""
