"""Writers of exports: parameter tables, samples, result tables and reports."""
