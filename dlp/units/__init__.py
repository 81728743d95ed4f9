"""The parts of an LP that can be solved alone once the rows have prices: columns and groups."""
