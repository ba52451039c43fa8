"""The analysis that goes in and the result that comes out, as typed values."""
